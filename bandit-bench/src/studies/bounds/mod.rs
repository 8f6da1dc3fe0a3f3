//! The theorems, evaluated and held against measured regret.

mod charts;
mod trial;

use bandit_envs::Load;
use bandit_theory::{Assumption, Bound, LoadSplit, Parameters};
use serde::Serialize;
use serde_json::{Value, json};

use trial::{Regrets, Trials};

use crate::error::Result;
use crate::report::results::RESULTS_VERSION;
use crate::report::stats;
use crate::report::{Chart, Table, number};

/// A bound, and the regret that it is about.
struct Theorem {
    key: &'static str,
    policy: &'static str,
    subject: &'static str,
    bound: fn(&Parameters, &LoadSplit) -> Bound,
    regret: fn(&Regrets) -> f64,
}

#[rustfmt::skip]
const THEOREMS: [Theorem; 7] = [
    Theorem { key: "theorem1", policy: "ada-linucb", subject: "actual, binary load",
        bound: |p, _| p.theorem1(), regret: |r| r.binary.actual() },
    Theorem { key: "theorem2", policy: "ada-linucb", subject: "actual, continuous load",
        bound: |p, load| p.theorem2(load), regret: |r| r.continuous.actual() },
    Theorem { key: "theorem3", policy: "linucb", subject: "actual, binary load",
        bound: |p, _| p.theorem3(), regret: |r| r.linucb.actual() },
    Theorem { key: "theorem4", policy: "linucb", subject: "nominal",
        bound: |p, _| p.theorem4(), regret: |r| r.linucb.nominal() },
    Theorem { key: "theorem5", policy: "linucb", subject: "nominal",
        bound: |p, _| p.theorem5(), regret: |r| r.linucb.nominal() },
    Theorem { key: "potential_bound", policy: "linucb", subject: "actual, binary load",
        bound: |p, _| p.potential_bound(), regret: |r| r.linucb.actual() },
    Theorem { key: "low_load_potential_bound", policy: "ada-linucb", subject: "nominal, low-load slots",
        bound: |p, _| p.low_load_potential_bound(), regret: |r| r.binary.nominal[0] },
];

pub(crate) struct Study {
    pub parameters: Parameters,
    /// Theorem 2's load, and what the theorem knows of it.
    pub load: Load,
    pub split: LoadSplit,
    /// What the instance that the parameters came from breaks.
    pub instance_failures: Vec<Assumption>,
    /// `None` for no simulation.
    pub runs: Option<u32>,
    pub seed: u64,
}

#[derive(Debug, Serialize)]
struct Empirical {
    policy: &'static str,
    bound: &'static str,
    bound_value: f64,
    runs: usize,
    mean_regret: f64,
    max_regret: f64,
    /// Runs above the bound at any horizon checked.
    violations: usize,
    /// Whether they are more than δ of all runs.
    broken: bool,
}

pub(crate) struct Findings {
    pub text: String,
    pub json: Value,
    pub warnings: Vec<String>,
    pub charts: Vec<Chart>,
    /// The bounds against the simulated runs, as a table and in a sentence.
    pub trials: Option<Table>,
    pub verdict: String,
}

impl Study {
    fn bound(&self, theorem: &Theorem) -> Bound {
        (theorem.bound)(&self.parameters, &self.split)
    }

    /// The parameters at horizons that fall from T in steps of a quarter of a decade, in rising order.
    fn horizons(&self) -> Result<Vec<Parameters>> {
        let last = self.parameters.horizon();
        let earlier =
            (1..).map(|step| (last as f64 / 10f64.powf(f64::from(step) / 4.0)) as u64).take_while(|&t| t >= 10);
        let mut horizons: Vec<u64> = earlier.chain([last]).collect();
        horizons.sort_unstable();
        horizons.into_iter().map(|horizon| Ok(self.parameters.to_builder().horizon(horizon).build()?)).collect()
    }

    fn warnings(&self) -> Vec<String> {
        let failed = self.parameters.failed_assumptions().into_iter().chain(self.instance_failures.iter().copied());
        let mut warnings: Vec<String> = failed.map(|assumption| format!("an assumption fails: {assumption}")).collect();
        if self.parameters.is_small_noise() {
            let advice =
                "the noise is too small for the (log T)² term of Theorems 1, 2, 3 and 5, which cannot be trusted here";
            warnings.push(format!("{advice}; read the potential bound"));
        }
        let vacuous: Vec<&str> =
            THEOREMS.iter().filter(|theorem| self.bound(theorem).vacuous).map(|theorem| theorem.key).collect();
        if !vacuous.is_empty() {
            warnings.push(format!(
                "vacuous, being above the regret of always choosing the worst arm: {}",
                vacuous.join(", ")
            ));
        }
        warnings
    }

    fn empirical(&self, theorem: &Theorem, horizons: &[Parameters], trials: &Trials) -> Empirical {
        let bounds: Vec<f64> = horizons.iter().map(|at| (theorem.bound)(at, &self.split).value).collect();
        let breaks =
            |run: &&Vec<Regrets>| run.iter().zip(&bounds).any(|(regrets, bound)| (theorem.regret)(regrets) > *bound);
        let (regrets, violations) =
            (trials.at(horizons.len() - 1, theorem.regret), trials.0.iter().filter(breaks).count());
        Empirical {
            policy: theorem.policy,
            bound: theorem.key,
            bound_value: self.bound(theorem).value,
            runs: regrets.len(),
            mean_regret: stats::mean(&regrets),
            max_regret: regrets.iter().copied().fold(0.0, f64::max),
            violations,
            broken: violations as f64 > self.parameters.delta() * regrets.len() as f64,
        }
    }

    fn theory_text(&self) -> String {
        let (p, split) = (&self.parameters, &self.split);
        let listed = ron::to_string(p).unwrap_or_default().replace(',', ", ").replace(':', " ");
        let mut text = format!("Parameters: {}\n", listed.trim_start_matches("(version 1, ").trim_end_matches(')'));
        let [threshold, rho, low, high] =
            [split.threshold(), split.rho(), split.low_mean(), split.high_mean()].map(number);
        text +=
            &format!("Continuous load: threshold {threshold}, ρ = {rho}, mean {low} at or below it and {high} above\n");
        text += &format!(
            "α_T: {} for AdaLinUCB; {} for LinUCB, which is Lemma 1's radius at T\n",
            number(p.alpha_t()),
            number(p.linucb_alpha_t())
        );
        text += &format!("C_slots: {} (binary load), {} (continuous load)\n\n", p.c_slots(), p.c_slots_under(split));

        let mut table = Table::new(
            "Bounds",
            ["bound", "policy", "regret", "value", "low-load part", "high-load part", "worst arm", "remarks"],
        );
        for theorem in &THEOREMS {
            let bound = self.bound(theorem);
            let parts =
                bound.parts.map_or(["–".into(), "–".into()], |parts| [parts.low_load, parts.high_load].map(number));
            let unmet = !(bound.failed_assumptions.is_empty() && self.instance_failures.is_empty());
            let flags =
                [(bound.vacuous, "vacuous"), (bound.small_noise, "noise too small"), (unmet, "assumptions fail")];
            let remarks: Vec<&str> = flags.into_iter().filter_map(|(raised, words)| raised.then_some(words)).collect();
            let names = [theorem.key.into(), theorem.policy.into(), theorem.subject.into(), number(bound.value)];
            table.push(names.into_iter().chain(parts).chain([number(bound.worst_regret), remarks.join(", ")]));
        }
        let mut growth = Table::new(
            "As T grows",
            ["load", "(log T)² factor: AdaLinUCB", "LinUCB", "AdaLinUCB's bound stays lower from"],
        );
        for (name, load) in [("binary", &p.binary_load()), ("continuous", split)] {
            let factors = p.leading_coefficients(load);
            growth.push([
                name.into(),
                number(factors.ada_linucb),
                number(factors.linucb),
                p.crossover(load).to_string(),
            ]);
        }
        format!("{text}{table}\n{growth}")
    }

    fn theory_json(&self) -> Value {
        let (p, binary) = (&self.parameters, self.parameters.binary_load());
        let mut json = json!({
            "version": RESULTS_VERSION,
            "parameters": p,
            "continuous_load": self.split,
            "c_slots": p.c_slots(),
            "alpha_t": p.alpha_t(),
            "linucb_alpha_t": p.linucb_alpha_t(),
            "leading_coefficients": { "binary": p.leading_coefficients(&binary), "continuous": p.leading_coefficients(&self.split) },
            "crossover": { "binary": p.crossover(&binary), "continuous": p.crossover(&self.split) },
        });
        for theorem in &THEOREMS {
            json[theorem.key] = self.bound(theorem).value.into();
            json["details"][theorem.key] = json!(self.bound(theorem));
        }
        json
    }

    fn trials_table(&self, rows: &[Empirical], horizons: usize) -> Table {
        let (delta, runs) = (self.parameters.delta(), rows[0].runs);
        let title = format!("Simulated with α = α_T: {runs} runs, each checked at {horizons} horizons; δ = {delta}");
        let mut table = Table::new(
            &title,
            ["bound", "value", "mean regret", "worst regret", "bound / mean", "runs above it", "verdict"],
        );
        for row in rows {
            let slack = if row.mean_regret > 0.0 { number(row.bound_value / row.mean_regret) } else { "–".into() };
            let [value, mean, worst] = [row.bound_value, row.mean_regret, row.max_regret].map(number);
            let verdict = if row.broken { "BROKEN" } else { "holds" };
            table.push([
                row.bound.into(),
                value,
                mean,
                worst,
                slack,
                format!("{} of {runs}", row.violations),
                verdict.into(),
            ]);
        }
        table
    }

    pub fn run(&self) -> Result<Findings> {
        let (mut text, mut json, mut warnings) = (self.theory_text(), self.theory_json(), self.warnings());
        let horizons = self.horizons()?;
        let trials = match self.runs.map(|runs| (runs, trial::feasibility(&self.parameters))) {
            Some((runs, Ok(()))) => Some(Trials::run(self, &horizons, runs)?),
            Some((_, Err(reason))) => {
                warnings.push(format!("nothing was simulated: {reason}"));
                None
            }
            None => None,
        };
        let (mut table, mut verdict) = (None, String::new());
        if let Some(trials) = &trials {
            let rows: Vec<Empirical> =
                THEOREMS.iter().map(|theorem| self.empirical(theorem, &horizons, trials)).collect();
            let [ada, linucb] = trials.escapes();
            let (runs, delta, table) =
                (trials.0.len(), self.parameters.delta(), table.insert(self.trials_table(&rows, horizons.len())));
            text += &format!(
                "\n{table}\nθ* left Lemma 1's confidence set in {ada} of {runs} runs of AdaLinUCB and {linucb} of LinUCB; δ = {delta} of runs may.\n"
            );
            let slacks =
                || rows.iter().filter(|row| row.mean_regret > 0.0).map(|row| row.bound_value / row.mean_regret);
            let [least, most] = [slacks().fold(f64::MAX, f64::min), slacks().fold(0.0, f64::max)].map(number);
            let held = rows.iter().filter(|row| !row.broken).count();
            verdict = format!(
                "Where their assumptions are met, and at the default noise, {held} of {} regret bounds hold in simulation, at {least} to {most} times the measured regret.",
                rows.len()
            );
            json["confidence_set"] = json!([
                { "policy": "ada-linucb", "runs": trials.0.len(), "violations": ada },
                { "policy": "linucb", "runs": trials.0.len(), "violations": linucb },
            ]);
            (json["empirical"], json["provenance"], json["seed"]) = (json!(rows), "simulated".into(), self.seed.into());
        }
        json["warnings"] = json!(warnings);
        Ok(Findings {
            text,
            json,
            warnings,
            charts: charts::all(&self.split, &horizons, trials.as_ref()),
            trials: table,
            verdict,
        })
    }
}
