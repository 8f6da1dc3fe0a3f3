//! Calls that take many records.

use std::collections::BTreeSet;

use bandit_policies::Feedback;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use super::{NativeBandit, prepared};
use crate::arms::{Name, key_of};
use crate::errors::refuse;
use crate::rows::{ROWS, Rows, in_row, in_steps};

type Decisions<'py> = (Vec<Py<PyAny>>, Bound<'py, PyArray1<usize>>, Bound<'py, PyArray1<f64>>);

#[pymethods]
impl NativeBandit {
    /// Those of these keys that a record is read for.
    fn _wanted(&self, py: Python<'_>, names: Vec<String>) -> PyResult<Vec<bool>> {
        self.with(py, |engine| Ok(names.iter().map(|name| engine.fields.has(name)).collect()))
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
        let py = records.py();
        let arms = arms.map(Name::read_all).transpose()?;
        let listed = self.with(py, |engine| {
            Ok(arms.map_or_else(|| engine.usual.arms.clone(), |arms| engine.roster.find_all(arms)))
        })?;
        let mut values = Vec::new();
        let mut per_record = None;
        let mut loads = Vec::new();
        let mut unknown = BTreeSet::new();
        for (row, record) in records.try_iter()?.enumerate() {
            let context = self.read(&record?)?;
            let arms = if chosen { listed.get(row..=row).unwrap_or_default() } else { &listed };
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
        let arms = arms.map(Name::read_all).transpose()?;
        let loads = loads.as_slice()?;
        let rows = Rows::of(&contexts, loads)?;
        let mut scores = Vec::new();
        self.with(py, |engine| {
            let offer = engine.offer(arms)?;
            if rows.count > 0 {
                engine.input(&rows.first(), None, &offer.arms)?;
                let unit = engine.load_unit();
                let policy = &*engine.policy()?;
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
        let arms = arms.map(Name::read_all).transpose()?;
        let loads = loads.as_slice()?;
        let rows = Rows::of(&contexts, loads)?;
        let keys = keys.map(|keys| keys.iter().map(key_of).collect::<PyResult<Vec<_>>>()).transpose()?;
        if let Some(keys) = keys.as_ref().filter(|keys| keys.len() != rows.count) {
            return refuse(format!("there are {} contexts, but {} keys", rows.count, keys.len()));
        }
        self.with(py, |engine| {
            let offer = engine.offer(arms)?;
            let mut indices = Vec::with_capacity(rows.count);
            let mut probabilities = Vec::with_capacity(rows.count);
            if rows.count > 0 {
                let first = rows.first();
                engine.with_policy(&first, |engine| {
                    engine.input(&first, None, &offer.arms)?;
                    let unit = engine.load_unit();
                    let policy = engine.policy()?;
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
        let py = arms.py();
        let arms = Name::read_all(arms)?;
        let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        self.with(py, |engine| {
            let arms = engine.roster.find_all(arms);
            let choices = choices.as_slice()?;
            let rewards = rewards.as_slice()?;
            let loads = loads.as_slice()?;
            let rows = Rows::of(&contexts, loads)?;
            if rows.arms.is_some() {
                return refuse("update_many takes one context for each reward: that of the chosen arm");
            }
            if rows.count == 0 {
                return Ok(());
            }
            engine.with_policy(&rows.first(), |engine| {
                engine.check_known(&arms)?;
                let unit = engine.load_unit();
                let policy = engine.policy()?;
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
}
