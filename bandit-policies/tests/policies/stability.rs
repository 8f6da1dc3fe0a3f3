//! Ten million updates on badly conditioned data. `--nocapture` shows the figures.

use bandit_policies::{ArmId, Bandit, Feedback, Policy, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::textbook::{Matrix, dot};

const DIM: usize = 7;
const UPDATES: usize = 10_000_000;

/// Rotates a row (context, reward) into the triangle R of a QR factorisation.
fn rotate_in(triangle: &mut Matrix, mut row: Vec<f64>) {
    for (i, upper) in triangle.iter_mut().enumerate() {
        let length = upper[i].hypot(row[i]);
        let cosine = upper[i] / length;
        let sine = row[i] / length;
        upper.iter_mut().zip(&mut row).for_each(|(a, b)| (*a, *b) = (cosine * *a + sine * *b, cosine * *b - sine * *a));
    }
}

/// The worst relative error of a width, and the worst error of a mean in units of its width.
///
/// Updates draw on 500 contexts, so a fresh QR factorisation of 500 weighted rows gives the answer.
fn errors(name: &str, context: impl Fn(&mut ChaCha8Rng) -> [f64; DIM]) -> (f64, f64) {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let pool: Vec<[f64; DIM]> = (0..500).map(|_| context(&mut rng)).collect();
    let mut policy = Bandit::linucb(DIM).alpha(1.0).build().unwrap();
    let mut totals = vec![(0.0f64, 0.0); pool.len()];
    for _ in 0..UPDATES {
        let index = rng.random_range(0..500u32) as usize;
        // Multiples of 1/8 add up exactly.
        let reward = (index % 5) as f64 + f64::from(rng.random_range(0..8u8)) / 8.0;
        policy.update(&Feedback::new(ArmId(0), &pool[index], 1.0, reward).unwrap()).unwrap();
        totals[index] = (totals[index].0 + 1.0, totals[index].1 + reward);
    }
    let mut triangle: Matrix = (0..DIM).map(|i| (0..=DIM).map(|j| f64::from(u8::from(i == j))).collect()).collect();
    for (x, (count, sum)) in pool.iter().zip(totals) {
        rotate_in(&mut triangle, x.iter().chain([&(sum / count)]).map(|value| value * count.sqrt()).collect());
    }
    let mut width_error = 0.0f64;
    let mut mean_error = 0.0f64;
    for _ in 0..1000 {
        let x = context(&mut rng);
        let mut solved = [0.0; DIM];
        for i in 0..DIM {
            solved[i] = (x[i] - (0..i).map(|k| triangle[k][i] * solved[k]).sum::<f64>()) / triangle[i][i];
        }
        let mean = solved.iter().zip(&triangle).map(|(s, row)| s * row[DIM]).sum::<f64>();
        let width = dot(&solved, &solved).sqrt();
        let ours = policy.select_explained(&Round::shared(&[ArmId(0)], &x, 1.0).unwrap()).unwrap().scores()[0];
        assert!(ours.bonus.is_finite() && ours.bonus >= 0.0 && ours.mean.is_finite());
        width_error = width_error.max((ours.bonus / width - 1.0).abs());
        mean_error = mean_error.max((ours.mean - mean).abs() / width);
    }
    println!("{name}: width error {width_error:.1e}, mean error {mean_error:.1e} widths");
    (width_error, mean_error)
}

fn collinear(size: f64, spread: f64) -> impl Fn(&mut ChaCha8Rng) -> [f64; DIM] {
    move |rng| {
        let along = rng.random_range(0.5..1.5);
        std::array::from_fn(|i| size * (along * (1.0 + i as f64) + spread * rng.random_range(-1.0..1.0)))
    }
}

// The limits are what a stable square-root method may lose: ε · √condition on a width, with room
// for the rounding of ten million steps, and √updates times that on a mean measured in widths.

#[test]
fn nearly_collinear_contexts() {
    let (width, mean) = errors("collinear to 1e-6", collinear(1.0, 1e-6));
    assert!(width < 1e-9 && mean < 1e-5);
}

#[test]
fn collinear_and_large_enough_to_drown_the_ridge_weight() {
    let (width, mean) = errors("collinear to 1e-9, size 1e6", collinear(1e6, 1e-9));
    assert!(width < 1e-3 && mean < 1.0);
}

#[test]
fn features_of_scales_from_a_millionth_to_a_million() {
    let (width, mean) =
        errors("scales 1e-6 to 1e6", |rng| std::array::from_fn(|i| 100f64.powi(i as i32 - 3) * rng.random::<f64>()));
    assert!(width < 1e-9 && mean < 1e-5);
}
