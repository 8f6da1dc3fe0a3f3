//! The native base of `adalinucb.Bandit`.

mod batches;
mod deciding;
mod storing;

use bandit_policies::{Bandit, Budget, Encoder, PolicyKind, PolicySpec, Round, Setting, Sharing};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde_json::json;

use crate::arms::{Arm, Name, Offer};
use crate::context::{Context, Wanted};
use crate::engine::Engine;
use crate::errors::{raise, refuse};
use crate::lock::Lock;

/// The keys of the positions' weights and of the budget, among the settings of a policy that is not built yet.
const WEIGHTS: &str = "position_weights";
const BUDGET: &str = "budget";

/// Every policy's name, summary and settings, as JSON.
#[pyfunction]
pub fn catalogue() -> String {
    let entry = |kind: &'static PolicyKind| {
        let defaults = json!(PolicySpec::new(kind));
        let settings = Setting::all()
            .filter(|&setting| kind.has(setting))
            // A guard that is on is left out of the JSON.
            .map(|setting| {
                (
                    setting.name().into(),
                    if setting.is_switch() { true.into() } else { defaults[setting.name()].clone() },
                )
            });
        json!({ "name": kind.name(), "summary": kind.summary(), "settings": settings.collect::<serde_json::Map<_, _>>() })
    };
    json!(PolicyKind::all().iter().map(entry).collect::<Vec<_>>()).to_string()
}

#[pyclass(frozen, subclass, module = "adalinucb._native")]
pub struct NativeBandit(Lock<Engine>);

fn prepared(policy: &mut Bandit) -> &Bandit {
    policy.prepare();
    policy
}

impl NativeBandit {
    #[inline]
    fn with<T>(&self, py: Python<'_>, work: impl FnOnce(&mut Engine) -> PyResult<T>) -> PyResult<T> {
        self.0.with(py, work)
    }

    #[inline]
    fn read(&self, context: &Bound<'_, PyAny>) -> PyResult<Context> {
        Context::read(context, || self.with(context.py(), |engine| Ok(engine.fields.clone())))
    }

    /// Hands `work` the policy and the round.
    #[inline]
    fn in_round<T>(
        &self,
        context: &Bound<'_, PyAny>,
        load: Option<f64>,
        arms: Option<&Bound<'_, PyAny>>,
        work: impl FnOnce(&mut Bandit, &Round<'_>, &Offer) -> PyResult<T>,
    ) -> PyResult<T> {
        let py = context.py();
        let context = self.read(context)?;
        let arms = arms.map(Name::read_all).transpose()?;
        self.with(py, |engine| {
            let listed = arms.map(|arms| engine.roster.find_distinct(arms)).transpose()?;
            engine.with_policy(&context, |engine| {
                let offer = listed.as_ref().unwrap_or(&engine.usual);
                let input = engine.input(&context, load, &offer.arms)?;
                let outcome = work(engine.policy.as_mut().expect("it was just built"), &input.round(offer)?, offer)?;
                listed.iter().for_each(|offer| engine.remember(&offer.arms));
                Ok(outcome)
            })
        })
    }
}

#[pymethods]
impl NativeBandit {
    #[new]
    #[pyo3(signature = (*_args, **_keywords))]
    fn new(_args: &Bound<'_, PyAny>, _keywords: Option<&Bound<'_, PyAny>>) -> PyResult<Self> {
        Ok(Self(Lock::new(Engine::new(PolicySpec::named("auto").map_err(raise)?, 0))))
    }

    /// `spec` is JSON without the numeric settings. A field has a name, and categories or a length.
    #[allow(clippy::type_complexity)]
    fn _set_up(
        &self,
        arms: &Bound<'_, PyAny>,
        spec: &str,
        numbers: Vec<(String, f64)>,
        seed: u64,
        dim: Option<usize>,
        fields: Option<(Vec<(String, Option<Vec<String>>, Option<usize>)>, bool)>,
    ) -> PyResult<()> {
        let py = arms.py();
        let arms = Name::read_all(arms)?;
        self.with(py, |engine| {
            let parse = || -> serde_json::Result<(PolicySpec, Vec<f64>, Option<Budget>)> {
                let mut entries: serde_json::Map<_, _> = serde_json::from_str(spec)?;
                let weights = entries.remove(WEIGHTS).map(serde_json::from_value).transpose()?;
                let budget = entries.remove(BUDGET).map(serde_json::from_value).transpose()?;
                Ok((serde_json::from_value(entries.into())?, weights.unwrap_or_default(), budget))
            };
            let (mut spec, weights, budget) =
                parse().or_else(|error| refuse(error.to_string().split(" at line").next().unwrap_or_default()))?;
            for (name, value) in numbers {
                let setting =
                    Setting::named(&name).map_or_else(|| refuse(format!("there is no setting {name:?}")), Ok)?;
                spec.set(setting, value).map_err(raise)?;
            }
            spec.builder(1).and_then(|builder| builder.build()?.set_position_weights(&weights)).map_err(raise)?;
            let mut new = Engine { position_weights: weights, budget, ..Engine::new(spec, seed) };
            new.usual = new.roster.find_distinct(arms)?;
            new.usual.arms.iter().for_each(|arm| _ = new.roster.add(arm));
            if let Some((fields, intercept)) = fields {
                let declared = fields.into_iter().fold(Encoder::builder(), |declared, field| match field {
                    (name, Some(categories), _) => declared.categories(name, categories),
                    (name, _, Some(length)) => declared.list(name, length),
                    (name, ..) => declared.number(name),
                });
                new.build(if intercept { declared.intercept() } else { declared }.build().map_err(raise)?)?;
            } else if let Some(dim) = dim {
                new.build_for(dim)?;
            }
            *engine = new;
            Ok(())
        })
    }

    fn _set_position_weights(&self, py: Python<'_>, weights: Vec<f64>) -> PyResult<()> {
        self.with(py, |engine| {
            match &mut engine.policy {
                Some(policy) => policy.set_position_weights(&weights),
                None => Bandit::random(1).build().and_then(|mut checker| checker.set_position_weights(&weights)),
            }
            .map_err(raise)
            .map(|()| engine.position_weights = weights)
        })
    }

    fn _set_budget(&self, py: Python<'_>, limit: Option<f64>, spends: Vec<(Bound<'_, PyAny>, f64)>) -> PyResult<()> {
        let spends = spends.iter().map(|(arm, spend)| Ok((Name::read(arm)?, *spend))).collect::<PyResult<Vec<_>>>()?;
        self.with(py, |engine| {
            let budget = limit.map(|limit| engine.budget_of(limit, spends)).transpose()?;
            engine.policy.iter_mut().for_each(|policy| policy.set_budget(budget.clone()));
            engine.budget = budget;
            Ok(())
        })
    }

    /// Says that this copy will learn no more. The `auto` policies then choose as the command `predict` does: the best
    /// expected reward, but for the floor.
    fn freeze(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, |engine| engine.policy().map(Bandit::freeze))
    }

    fn _resume(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, |engine| {
            engine.policy = engine.policy.take().map(Bandit::resumed);
            Ok(())
        })
    }

    fn _reseed(&self, py: Python<'_>, seed: u64) -> PyResult<()> {
        self.with(py, |engine| {
            engine.seed = seed;
            engine.policy.iter_mut().for_each(|policy| policy.reseed(seed));
            Ok(())
        })
    }

    /// Each usual arm, its intercept and its features' coefficients.
    #[allow(clippy::type_complexity)]
    fn _coefficients(&self, py: Python<'_>) -> PyResult<Vec<(Py<PyAny>, f64, Vec<(String, f64)>)>> {
        self.with(py, |engine| {
            let arms = engine.usual.arms.clone();
            let policy = engine.policy()?;
            let line = |arm: &Arm| {
                let line = policy.named_coefficients(arm.id).map_err(raise)?;
                Ok((arm.to_python(py)?, line.intercept, line.features))
            };
            arms.iter().map(line).collect()
        })
    }

    /// Adds an arm to the usual ones. It needs `features` if the policy was trained with an arm table.
    #[pyo3(signature = (arm, features = None))]
    fn add_arm(&self, arm: &Bound<'_, PyAny>, features: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
        let py = arm.py();
        let arm = Name::read(arm)?;
        let record = features.map_or(Ok(Default::default()), |features| Wanted::default().record(features));
        self.with(py, |engine| {
            let mut arm = engine.roster.find(arm);
            if engine.lacks_row(&arm) {
                let encoder = engine.policy()?.encoder_mut().expect("only an encoder asks for features");
                arm = Arm { id: encoder.add_arm(&arm.name, &record?.values()).map_err(raise)?, ..arm };
            }
            engine.roster.add(&arm);
            if !engine.usual.ids.contains(&arm.id) {
                engine.usual.ids.push(arm.id);
                engine.usual.arms.push(arm);
            }
            Ok(())
        })
    }

    /// Takes an arm from the usual ones, and drops what it has learnt.
    fn remove_arm(&self, arm: &Bound<'_, PyAny>) -> PyResult<()> {
        let name = Name::read(arm)?;
        self.with(arm.py(), |engine| {
            let arm = engine.roster.find(name);
            if !engine.roster.has(arm.id) && engine.spec.model != Sharing::Joint {
                return refuse(format!("there is no arm {:?}", arm.name));
            }
            engine.remove(&arm)
        })
    }

    /// Adds all that `other` has learnt, as if this policy had received its rewards too.
    fn merge(&self, other: &Bound<'_, Self>) -> PyResult<()> {
        let py = other.py();
        let theirs = other.get().with(other.py(), |engine| Ok(engine.clone()))?;
        self.with(py, |engine| py.detach(|| engine.merge(theirs)))
    }

    /// The arms on offer where a call lists none.
    #[getter]
    fn arms(&self, py: Python<'_>) -> PyResult<Vec<Py<PyAny>>> {
        self.with(py, |engine| engine.usual.to_python(py))
    }

    /// All else that there is to tell, as JSON.
    fn _facts(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |engine| {
            let policy = engine.policy.as_ref();
            let all = json!(engine.spec);
            let used = engine
                .spec
                .parameters()
                .into_iter()
                .map(|(setting, _)| (setting.name().into(), all[setting.name()].clone()));
            let fields: Vec<&str> = policy.and_then(Bandit::encoder).into_iter().flat_map(Encoder::fields).collect();
            let mut settings: serde_json::Map<_, _> = used.collect();
            if engine.spec.minimise {
                settings.insert("minimise".into(), true.into());
            }
            let weights = policy.map_or_else(|| engine.position_weights.clone(), Bandit::position_weights);
            let facts = json!({
                "name": engine.spec.policy,
                "settings": settings,
                "dim": policy.map(Bandit::dim),
                "updates": policy.map_or(0, Bandit::updates),
                "health": policy.and_then(Bandit::health),
                "price": policy.map_or(0.0, Bandit::price),
                "fields": fields,
                "by_place": engine.reads_by_place(),
                "load_unit": engine.load_unit(),
                WEIGHTS: weights,
            });
            Ok(facts.to_string())
        })
    }
}
