//! The algorithms as a book prints them: keep all data, and solve afresh for every score.

use std::collections::BTreeMap;

use bandit_policies::Kernel;

pub type Matrix = Vec<Vec<f64>>;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Gaussian elimination with partial pivoting.
pub fn solve(matrix: &Matrix, right: &[f64]) -> Vec<f64> {
    let n = right.len();
    let mut rows: Matrix = matrix.iter().zip(right).map(|(row, &value)| [&row[..], &[value]].concat()).collect();
    for column in 0..n {
        let largest = (column..n).max_by(|&a, &b| rows[a][column].abs().total_cmp(&rows[b][column].abs())).unwrap();
        rows.swap(column, largest);
        let pivot = rows[column].clone();
        for row in &mut rows[column + 1..] {
            let factor = row[column] / pivot[column];
            row.iter_mut().zip(&pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
    }
    let mut solution = vec![0.0; n];
    for i in (0..n).rev() {
        solution[i] = (rows[i][n] - dot(&rows[i][i + 1..n], &solution[i + 1..])) / rows[i][i];
    }
    solution
}

#[derive(Clone)]
pub struct Ridge {
    ridge: f64,
    gram: Matrix,
    b: Vec<f64>,
}

impl Ridge {
    pub fn new(dim: usize, ridge: f64) -> Self {
        Self { ridge, gram: vec![vec![0.0; dim]; dim], b: vec![0.0; dim] }
    }

    pub fn add(&mut self, x: &[f64], reward: f64) {
        for ((row, b), xi) in self.gram.iter_mut().zip(&mut self.b).zip(x) {
            row.iter_mut().zip(x).for_each(|(entry, xj)| *entry += xi * xj);
            *b += xi * reward;
        }
    }

    pub fn discount(&mut self, factor: f64) {
        self.gram.iter_mut().flatten().chain(&mut self.b).for_each(|entry| *entry *= factor);
    }

    fn a(&self) -> Matrix {
        let mut a = self.gram.clone();
        a.iter_mut().enumerate().for_each(|(i, row)| row[i] += self.ridge);
        a
    }

    pub fn mean_and_width(&self, x: &[f64]) -> (f64, f64) {
        let solved = solve(&self.a(), x);
        (dot(&solved, &self.b), dot(&solved, x).sqrt())
    }

    /// L⁻ᵀ · `normals` for A = L Lᵀ, which is a draw from N(0, A⁻¹).
    pub fn draw(&self, normals: &[f64]) -> Vec<f64> {
        let a = self.a();
        let n = normals.len();
        let mut upper = vec![vec![0.0; n]; n];
        for i in 0..n {
            for j in i..n {
                let rest = a[i][j] - (0..i).map(|k| upper[k][i] * upper[k][j]).sum::<f64>();
                upper[i][j] = if i == j { rest.sqrt() } else { rest / upper[i][i] };
            }
        }
        solve(&upper, normals)
    }
}

/// One regression for each key.
pub struct Regressions {
    pub prior: Ridge,
    pub by_key: BTreeMap<u64, Ridge>,
}

impl Regressions {
    pub fn new(dim: usize, ridge: f64) -> Self {
        Self { prior: Ridge::new(dim, ridge), by_key: BTreeMap::new() }
    }

    pub fn of(&mut self, key: u64) -> &mut Ridge {
        self.by_key.entry(key).or_insert_with(|| self.prior.clone())
    }
}

fn kernel_value(kernel: Kernel, x: &[f64], y: &[f64]) -> f64 {
    let difference: Vec<f64> = x.iter().zip(y).map(|(x, y)| (x - y).abs()).collect();
    match kernel {
        Kernel::Gaussian { gamma } => (-gamma * dot(&difference, &difference)).exp(),
        Kernel::Laplacian { gamma } => (-gamma * difference.iter().sum::<f64>()).exp(),
        Kernel::Polynomial { degree, offset } => (dot(x, y) + offset).powf(degree.into()),
        _ => unreachable!(),
    }
}

/// KernelUCB's mean and width from every observation, repeats included.
pub fn kernel_regression(kernel: Kernel, ridge: f64, data: &[(Vec<f64>, f64)], x: &[f64]) -> (f64, f64) {
    let against = |x: &[f64]| data.iter().map(|(point, _)| kernel_value(kernel, x, point)).collect::<Vec<_>>();
    let mut matrix: Matrix = data.iter().map(|(point, _)| against(point)).collect();
    matrix.iter_mut().enumerate().for_each(|(i, row)| row[i] += ridge);
    let solved = solve(&matrix, &against(x));
    let mean = solved.iter().zip(data).map(|(weight, (_, reward))| weight * reward).sum();
    (mean, (kernel_value(kernel, x, x) - dot(&solved, &against(x))).sqrt())
}

pub fn normalised_load(load: f64, low: f64, high: f64) -> f64 {
    match low == high {
        true if load <= low => 0.0,
        true => 1.0,
        false => (load.min(high).max(low) - low) / (high - low),
    }
}

pub fn quantile(values: &[f64], q: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let position = q * (sorted.len() - 1) as f64;
    let below = sorted[position.floor() as usize];
    let above = sorted[position.ceil() as usize];
    below + position.fract() * (above - below)
}

#[track_caller]
pub fn assert_close(ours: f64, expected: f64, tolerance: f64) {
    assert!(
        ours == expected || (ours - expected).abs() <= tolerance * expected.abs().max(1.0),
        "{ours} is not {expected}"
    );
}
