//! The native base of `adalinucb.Bandit`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use bandit_policies::{Bandit, Encoder, Feedback, Placement, Policy, PolicyKind, PolicySpec, Round, Setting, Sharing};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use serde_json::json;

use crate::arms::{Arm, Name, Offer, key_of};
use crate::context::{Context, Wanted, number, optional_number};
use crate::decision::Decision;
use crate::engine::Engine;
use crate::errors::{raise, refuse};
use crate::lock::Lock;
use crate::rows::{ROWS, Rows, in_row, in_steps};

/// The key of the positions' weights among a policy's settings.
const WEIGHTS: &str = "position_weights";

/// Every policy's name, summary and settings, as JSON.
#[pyfunction]
pub fn catalogue() -> String {
    let entry = |kind: &'static PolicyKind| {
        let defaults = json!(PolicySpec::new(kind));
        let own = Setting::all()
            .filter(|&setting| kind.has(setting))
            // A guard that is on is left out of the JSON.
            .map(|setting| {
                (
                    setting.name().into(),
                    if setting.is_switch() { true.into() } else { defaults[setting.name()].clone() },
                )
            });
        json!({ "name": kind.name(), "summary": kind.summary(), "settings": own.collect::<serde_json::Map<_, _>>() })
    };
    json!(PolicyKind::all().iter().map(entry).collect::<Vec<_>>()).to_string()
}

#[pyclass(frozen, subclass, module = "adalinucb._native")]
pub struct NativeBandit(Lock<Engine>);

type Decisions<'py> = (Vec<Py<PyAny>>, Bound<'py, PyArray1<usize>>, Bound<'py, PyArray1<f64>>);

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
        let (py, context, arms) = (context.py(), self.read(context)?, arms.map(Name::read_all).transpose()?);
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
        let (py, arms) = (arms.py(), Name::read_all(arms)?);
        self.with(py, |engine| {
            let parse = || {
                let mut entries: serde_json::Map<_, _> = serde_json::from_str(spec)?;
                let weights = entries.remove(WEIGHTS).map(serde_json::from_value::<Vec<f64>>).transpose()?;
                serde_json::from_value::<PolicySpec>(entries.into()).map(|spec| (spec, weights.unwrap_or_default()))
            };
            let (mut spec, weights) =
                parse().or_else(|error| refuse(error.to_string().split(" at line").next().unwrap_or_default()))?;
            for (name, value) in numbers {
                let setting =
                    Setting::named(&name).map_or_else(|| refuse(format!("there is no setting {name:?}")), Ok)?;
                spec.set(setting, value).map_err(raise)?;
            }
            spec.builder(1).and_then(|builder| builder.build()?.set_position_weights(&weights)).map_err(raise)?;
            let mut new = Engine { position_weights: weights, ..Engine::new(spec, seed) };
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

    /// Chooses an arm.
    ///
    /// `context` is a list or an array of numbers, with one row for each arm if they differ, or a dict
    /// of named values. `load` is what a unit of reward is worth now. `arms` replaces the usual arms
    /// for this call.
    ///
    /// With a `key`, such as a request's id, the draw depends only on the seed and the key, and the call
    /// changes nothing; see `note_decision`.
    #[pyo3(signature = (context, load = None, arms = None, *, key = None))]
    fn select(
        &self,
        context: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
        arms: Option<&Bound<'_, PyAny>>,
        key: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Decision> {
        let key = key.map(key_of).transpose()?;
        self.in_round(context, load, arms, |policy, round, offer| {
            let decision = match key {
                Some(key) => prepared(policy).select_keyed(round, key),
                None => policy.select(round),
            }
            .map_err(raise)?;
            Ok(Decision::new(
                offer.arms[decision.index()].to_python(context.py())?,
                decision.index(),
                decision.probability(),
            ))
        })
    }

    /// Learns that `arm` paid `reward`, before it is multiplied by the load, in its `context`.
    ///
    /// Rewards may come late and in any order. With a `weight` it stands for so many events.
    /// For an item of a slate, give its `position` from 0, and whether the slate was `randomised`.
    #[pyo3(signature = (arm, context, reward, load = None, *, weight = None, position = None, randomised = false))]
    #[allow(clippy::too_many_arguments)]
    fn update(
        &self,
        arm: &Bound<'_, PyAny>,
        context: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = number)] reward: f64,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
        #[pyo3(from_py_with = optional_number)] weight: Option<f64>,
        position: Option<i64>,
        randomised: bool,
    ) -> PyResult<()> {
        let placement = match position.map(usize::try_from) {
            Some(Ok(position)) if weight.is_none() => Some(Placement::new(position, randomised)),
            Some(_) => return refuse("a position counts from 0, and goes with no weight"),
            None => None,
        };
        let (py, arm, context) = (arm.py(), Name::read(arm)?, self.read(context)?);
        self.with(py, |engine| {
            let arm = engine.roster.find(arm);
            if let Context::Numbers { rows: Some(2..), .. } = context {
                return refuse("update takes the context of the chosen arm alone: pass context[decision.index]");
            }
            engine.with_policy(&context, |engine| {
                let input = engine.input(&context, load, std::slice::from_ref(&arm))?;
                let (feedback, policy) = (input.feedback(arm.id, reward)?, engine.policy()?);
                match placement {
                    Some(placement) => policy.update_at(&feedback, placement),
                    None => policy.update_weighted(&feedback, weight.unwrap_or(1.0)),
                }
                .map_err(raise)?;
                engine.remember(std::slice::from_ref(&arm));
                Ok(())
            })
        })
    }

    /// The arms on offer, the places of those chosen with their probabilities, whether their order is random, and the
    /// probabilities' error.
    #[allow(clippy::type_complexity)]
    fn _select_slate(
        &self,
        context: &Bound<'_, PyAny>,
        count: usize,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
        arms: Option<&Bound<'_, PyAny>>,
        key: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<(Vec<Py<PyAny>>, Vec<(usize, f64)>, bool, f64)> {
        let key = key.map(key_of).transpose()?;
        self.in_round(context, load, arms, |policy, round, offer| {
            let slate = match key {
                Some(key) => prepared(policy).select_slate_keyed(round, count, key),
                None => policy.select_slate(round, count),
            }
            .map_err(raise)?;
            let items = slate.items.iter().map(|item| (item.index, item.probability)).collect();
            Ok((
                offer.to_python(context.py())?,
                items,
                slate.items[0].placement.is_randomised(),
                slate.probability_error,
            ))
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

    /// Those of these keys that a record is read for.
    fn _wanted(&self, py: Python<'_>, names: Vec<String>) -> PyResult<Vec<bool>> {
        self.with(py, |engine| Ok(names.iter().map(|name| engine.fields.has(name)).collect()))
    }

    /// Tells the policy of a decision that was made with a key, so that it learns the loads and awaits the reward.
    #[pyo3(signature = (arm, load = None))]
    fn note_decision(
        &self,
        arm: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
    ) -> PyResult<()> {
        let name = Name::read(arm)?;
        self.with(arm.py(), |engine| {
            let (arm, unit) = (engine.roster.find(name), engine.load_unit());
            engine.policy()?.note_decision(arm.id, load.map_or(1.0, |load| load / unit)).map_err(raise)
        })
    }

    /// Tells the policy that its last decision was not acted on, so that no reward will come for it.
    fn withdraw(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, |engine| {
            engine.policy.iter_mut().for_each(Policy::withdraw_decision);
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

    /// Each arm's probability of being chosen now. It changes nothing.
    #[pyo3(signature = (context, load = None, arms = None))]
    fn probabilities<'py>(
        &self,
        context: &Bound<'py, PyAny>,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
        arms: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        self.in_round(context, load, arms, |policy, round, offer| {
            let (py, by_arm) = (context.py(), PyDict::new(context.py()));
            let probabilities = py.detach(|| prepared(policy).probabilities(round)).map_err(raise)?;
            offer
                .to_python(py)?
                .into_iter()
                .zip(probabilities)
                .try_for_each(|(arm, probability)| by_arm.set_item(arm, probability))
                .map(|()| by_arm)
        })
    }

    #[allow(clippy::type_complexity)]
    fn _explain(
        &self,
        context: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
        arms: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<(Decision, Vec<(Py<PyAny>, f64, f64)>)> {
        self.in_round(context, load, arms, |policy, round, offer| {
            let (explanation, arms) = (policy.select_explained(round).map_err(raise)?, offer.to_python(context.py())?);
            let (index, probability) = (explanation.decision().index(), explanation.decision().probability());
            let decision = Decision::new(arms[index].clone_ref(context.py()), index, probability);
            Ok((
                decision,
                arms.into_iter().zip(explanation.scores()).map(|(arm, score)| (arm, score.mean, score.bonus)).collect(),
            ))
        })
    }

    /// The records' contexts end to end; how many each has, unless its arms share one; their loads; and the fields with
    /// new categories. With `chosen`, only that arm's context.
    #[allow(clippy::type_complexity)]
    fn _encode<'py>(
        &self,
        records: &Bound<'py, PyAny>,
        arms: Option<&Bound<'_, PyAny>>,
        chosen: bool,
        reads_loads: bool,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, Option<usize>, Vec<f64>, BTreeSet<String>)> {
        let (py, arms) = (records.py(), arms.map(Name::read_all).transpose()?);
        let listed = self.with(py, |engine| {
            Ok(arms.map_or_else(|| engine.usual.arms.clone(), |arms| engine.roster.find_all(arms)))
        })?;
        let (mut values, mut per_record, mut loads, mut unknown) = (Vec::new(), None, Vec::new(), BTreeSet::new());
        for (row, record) in records.try_iter()?.enumerate() {
            let (context, arms) =
                (self.read(&record?)?, if chosen { listed.get(row..=row).unwrap_or_default() } else { &listed });
            let input = self.with(py, |engine| {
                engine.with_policy(&context, |engine| engine.input(&context, (!reads_loads).then_some(0.0), arms))
            });
            let input = input.or_else(|error| refuse(format!("row {row}: {}", error.value(py))))?;
            values.extend_from_slice(&input.values);
            loads.push(input.load);
            unknown.extend(input.unknown);
            per_record = (!input.is_shared && !chosen).then_some(arms.len());
            py.check_signals()?;
        }
        Ok((values.into_pyarray(py), per_record, loads, unknown))
    }

    /// The expected rewards, round after round, and the number of arms.
    fn _scores<'py>(
        &self,
        py: Python<'py>,
        contexts: PyReadonlyArrayDyn<'_, f64>,
        loads: PyReadonlyArray1<'_, f64>,
        arms: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, usize)> {
        let (arms, loads) = (arms.map(Name::read_all).transpose()?, loads.as_slice()?);
        let (rows, mut scores) = (Rows::of(&contexts, loads)?, Vec::new());
        self.with(py, |engine| {
            let offer = engine.offer(arms)?;
            if rows.count > 0 {
                engine.input(&rows.first(), None, &offer.arms)?;
                let (unit, policy) = (engine.load_unit(), &*engine.policy()?);
                rows.check(&offer, loads)?;
                in_steps(py, rows.count, |some| {
                    policy
                        .expected_rewards(&rows.rounds(some, &offer, loads, unit)?)
                        .map(|means| scores.extend(means.concat()))
                })?;
            }
            Ok((scores.into_pyarray(py), offer.ids.len()))
        })
    }

    fn _select_many<'py>(
        &self,
        py: Python<'py>,
        contexts: PyReadonlyArrayDyn<'_, f64>,
        loads: PyReadonlyArray1<'_, f64>,
        arms: Option<&Bound<'_, PyAny>>,
        keys: Option<Vec<Bound<'_, PyAny>>>,
    ) -> PyResult<Decisions<'py>> {
        let (arms, loads) = (arms.map(Name::read_all).transpose()?, loads.as_slice()?);
        let rows = Rows::of(&contexts, loads)?;
        let keys = keys.map(|keys| keys.iter().map(key_of).collect::<PyResult<Vec<_>>>()).transpose()?;
        if let Some(keys) = keys.as_ref().filter(|keys| keys.len() != rows.count) {
            return refuse(format!("there are {} contexts, but {} keys", rows.count, keys.len()));
        }
        self.with(py, |engine| {
            let offer = engine.offer(arms)?;
            let (mut indices, mut probabilities) = (Vec::with_capacity(rows.count), Vec::with_capacity(rows.count));
            if rows.count > 0 {
                let first = rows.first();
                engine.with_policy(&first, |engine| {
                    engine.input(&first, None, &offer.arms)?;
                    let (unit, policy) = (engine.load_unit(), engine.policy()?);
                    rows.check(&offer, loads)?;
                    in_steps(py, rows.count, |some| {
                        let rounds = rows.rounds(some.clone(), &offer, loads, unit)?;
                        let decisions = match &keys {
                            Some(keys) => rounds
                                .iter()
                                .zip(&keys[some])
                                .map(|(round, key)| prepared(policy).select_keyed(round, key))
                                .collect(),
                            None => policy.select_many(&rounds),
                        };
                        for decision in decisions? {
                            indices.push(decision.index());
                            probabilities.push(decision.probability().unwrap_or(f64::NAN));
                        }
                        Ok(())
                    })?;
                    engine.remember(&offer.arms);
                    Ok(())
                })?;
            }
            Ok((offer.to_python(py)?, indices.into_pyarray(py), probabilities.into_pyarray(py)))
        })
    }

    /// `choices` are places in `arms`.
    fn _update_many(
        &self,
        arms: &Bound<'_, PyAny>,
        choices: PyReadonlyArray1<'_, usize>,
        contexts: PyReadonlyArrayDyn<'_, f64>,
        rewards: PyReadonlyArray1<'_, f64>,
        loads: PyReadonlyArray1<'_, f64>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
    ) -> PyResult<()> {
        let (py, arms, weights) =
            (arms.py(), Name::read_all(arms)?, weights.as_ref().map(|weights| weights.as_slice()).transpose()?);
        self.with(py, |engine| {
            let (arms, choices, rewards, loads) =
                (engine.roster.find_all(arms), choices.as_slice()?, rewards.as_slice()?, loads.as_slice()?);
            let rows = Rows::of(&contexts, loads)?;
            if rows.arms.is_some() {
                return refuse("update_many takes one context for each reward: that of the chosen arm");
            }
            if rows.count == 0 {
                return Ok(());
            }
            engine.with_policy(&rows.first(), |engine| {
                engine.check_known(&arms)?;
                let (unit, policy) = (engine.load_unit(), engine.policy()?);
                let feedback =
                    |row: usize| Feedback::new(arms[choices[row]].id, rows.row(row), loads[row] / unit, rewards[row]);
                (0..rows.count).try_for_each(|row| feedback(row).map(drop).map_err(in_row(row)))?;
                let before = (rows.count > ROWS || weights.is_some()).then(|| policy.clone());
                let outcome = in_steps(py, rows.count, |mut some| match weights {
                    Some(weights) => some.try_for_each(|row| policy.update_weighted(&feedback(row)?, weights[row])),
                    None => policy.update_batch(&some.map(feedback).collect::<Result<Vec<_>, _>>()?),
                });
                if let (Err(_), Some(before)) = (&outcome, before) {
                    *policy = before;
                }
                outcome.map(|()| engine.remember(&arms))
            })
        })
    }

    /// Adds an arm to the usual ones. It needs `features` if the policy was trained with an arm table.
    #[pyo3(signature = (arm, features = None))]
    fn add_arm(&self, arm: &Bound<'_, PyAny>, features: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
        let (py, arm) = (arm.py(), Name::read(arm)?);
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
        let (py, theirs) = (other.py(), other.get().with(other.py(), |engine| Ok(engine.clone()))?);
        self.with(py, |engine| py.detach(|| engine.merge(theirs)))
    }

    /// Writes a snapshot that Rust and the commands also open: binary if the name ends in .bin, JSON if in .json, else RON.
    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.with(py, |engine| py.detach(|| engine.named_policy()?.save(path).map_err(raise)))
    }

    fn _load(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.with(py, |engine| {
            py.detach(|| Bandit::load(path)).map(|policy| *engine = Engine::of(policy)).map_err(raise)
        })
    }

    /// The settings as JSON, the seed, the usual arms, and the snapshot if there is a model yet.
    #[allow(clippy::type_complexity)]
    fn __getstate__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(String, u64, Vec<Py<PyAny>>, Option<Bound<'py, PyBytes>>)> {
        self.with(py, |engine| {
            let mut bytes = Vec::new();
            if engine.policy.is_some() {
                engine.named_policy()?.write_binary(&mut bytes)?;
            }
            let mut spec = json!(engine.spec);
            if engine.policy.is_none() && !engine.position_weights.is_empty() {
                spec[WEIGHTS] = json!(engine.position_weights);
            }
            Ok((
                spec.to_string(),
                engine.seed,
                engine.usual.to_python(py)?,
                engine.policy.is_some().then(|| PyBytes::new(py, &bytes)),
            ))
        })
    }

    fn __setstate__(&self, state: (String, u64, Bound<'_, PyAny>, Option<Bound<'_, PyBytes>>)) -> PyResult<()> {
        let (spec, seed, arms, bytes) = state;
        let Some(bytes) = bytes else { return self._set_up(&arms, &spec, Vec::new(), seed, None, None) };
        let (py, arms) = (arms.py(), Name::read_all(&arms)?);
        self.with(py, |engine| {
            let mut restored = Engine::of(Bandit::from_bytes(bytes.as_bytes()).map_err(raise)?);
            restored.usual = restored.roster.find_distinct(arms)?;
            restored.usual.arms.iter().for_each(|arm| _ = restored.roster.add(arm));
            *engine = restored;
            Ok(())
        })
    }

    /// The arms on offer where a call lists none.
    #[getter]
    fn arms(&self, py: Python<'_>) -> PyResult<Vec<Py<PyAny>>> {
        self.with(py, |engine| engine.usual.to_python(py))
    }

    /// All else that there is to tell, as JSON.
    fn _facts(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |engine| {
            let (policy, all) = (engine.policy.as_ref(), json!(engine.spec));
            let used = engine.spec.parameters().into_iter().map(|(setting, _)| (setting.name().into(), all[setting.name()].clone()));
            let fields: Vec<&str> = policy.and_then(Bandit::encoder).into_iter().flat_map(Encoder::fields).collect();
            let (dim, updates, health) = (policy.map(Bandit::dim), policy.map_or(0, Bandit::updates), policy.and_then(Bandit::health));
            let settings: serde_json::Map<_, _> = used.collect();
            let weights = policy.map_or_else(|| engine.position_weights.clone(), Bandit::position_weights);
            let facts = json!({
                "name": engine.spec.policy, "settings": settings, "dim": dim, "updates": updates, "health": health,
                "fields": fields, "by_place": engine.reads_by_place(), "load_unit": engine.load_unit(), WEIGHTS: weights,
            });
            Ok(facts.to_string())
        })
    }
}
