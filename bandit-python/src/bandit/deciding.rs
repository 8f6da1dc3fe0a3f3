//! Single decisions and rewards.

use bandit_policies::{Holdout, Placement, Policy, fresh_seed};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::{NativeBandit, prepared};
use crate::arms::{Name, key_of};
use crate::context::{Context, number, optional_number};
use crate::decision::Decision;
use crate::errors::{raise, refuse};

#[pymethods]
impl NativeBandit {
    /// Chooses an arm.
    ///
    /// `context` is a list or an array of numbers, with one row for each arm if they differ, or a dict
    /// of named values. `load` is what a unit of reward is worth now. `arms` replaces the usual arms
    /// for this call.
    ///
    /// With a `key`, such as a request's id, the draw depends only on the seed and the key, and the call
    /// changes nothing; see `note_decision`.
    ///
    /// `baseline` is the arm that your own rule would choose. The share `holdout` of the users get it, the
    /// same ones each time for one seed. The decision's probability is then that over all users.
    #[pyo3(signature = (context, load = None, arms = None, *, key = None, baseline = None, user = None, holdout = 0.0))]
    #[allow(clippy::too_many_arguments)]
    fn select(
        &self,
        context: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
        arms: Option<&Bound<'_, PyAny>>,
        key: Option<&Bound<'_, PyAny>>,
        baseline: Option<&Bound<'_, PyAny>>,
        user: Option<&Bound<'_, PyAny>>,
        holdout: f64,
    ) -> PyResult<Decision> {
        let key = key.map(key_of).transpose()?;
        if holdout != 0.0 {
            let Some(baseline) = baseline else { return refuse("a holdout gets the baseline, so give baseline=") };
            let name = Name::read(baseline)?;
            let baseline = self.with(context.py(), |engine| Ok(engine.roster.find(name)))?;
            let user = user.map(key_of).transpose()?;
            return self.in_round(context, load, arms, |policy, round, offer| {
                let Some(place) = offer.ids.iter().position(|&id| id == baseline.id) else {
                    return refuse(format!("the baseline {:?} is not among the arms", baseline.name));
                };
                let holdout = Holdout::new(holdout, policy.seed()).map_err(raise)?;
                let request = key.clone().unwrap_or_else(|| fresh_seed().to_string().into());
                let split =
                    holdout.split(prepared(policy), round, place, user.as_ref().unwrap_or(&request)).map_err(raise)?;
                let index = policy.draw_keyed(&split.probabilities, &request);
                if key.is_none() {
                    let own_choice = round.arms()[policy.draw_keyed(&split.model, &request)];
                    holdout.note(policy, round.arms()[index], own_choice, round.load()).map_err(raise)?;
                }
                Ok(Decision::new(offer.arms[index].to_python(context.py())?, index, Some(split.overall[index])))
            });
        }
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
    /// Under a budget, `spend` is what the decision really cost, if that was not known before.
    #[pyo3(signature = (arm, context, reward, load = None, *, weight = None, position = None, randomised = false, spend = None))]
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
        #[pyo3(from_py_with = optional_number)] spend: Option<f64>,
    ) -> PyResult<()> {
        spend.map(|spend| bandit_policies::Error::check_non_negative("the spend", spend)).transpose().map_err(raise)?;
        let placement = match position.map(usize::try_from) {
            Some(Ok(position)) if weight.is_none() => Some(Placement::new(position, randomised)),
            Some(_) => return refuse("a position counts from 0, and goes with no weight"),
            None => None,
        };
        let py = arm.py();
        let arm = Name::read(arm)?;
        let context = self.read(context)?;
        self.with(py, |engine| {
            let arm = engine.roster.find(arm);
            if let Context::Numbers { rows: Some(2..), .. } = context {
                return refuse("update takes the context of the chosen arm alone: pass context[decision.index]");
            }
            engine.with_policy(&context, |engine| {
                let input = engine.input(&context, load, std::slice::from_ref(&arm))?;
                let feedback = input.feedback(arm.id, reward)?;
                let policy = engine.policy()?;
                match placement {
                    Some(placement) => policy.update_at(&feedback, placement),
                    None => policy.update_weighted(&feedback, weight.unwrap_or(1.0)),
                }
                .and_then(|()| spend.map_or(Ok(()), |spend| policy.report_spend(arm.id, spend)))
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

    /// Tells the policy of a decision that was made with a key, so that it learns the loads and awaits the reward.
    #[pyo3(signature = (arm, load = None))]
    fn note_decision(
        &self,
        arm: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
    ) -> PyResult<()> {
        let name = Name::read(arm)?;
        self.with(arm.py(), |engine| {
            let arm = engine.roster.find(name);
            let unit = engine.load_unit();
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

    /// Each arm's probability of being chosen now. It changes nothing.
    #[pyo3(signature = (context, load = None, arms = None))]
    fn probabilities<'py>(
        &self,
        context: &Bound<'py, PyAny>,
        #[pyo3(from_py_with = optional_number)] load: Option<f64>,
        arms: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        self.in_round(context, load, arms, |policy, round, offer| {
            let py = context.py();
            let by_arm = PyDict::new(context.py());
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
            let explanation = policy.select_explained(round).map_err(raise)?;
            let arms = offer.to_python(context.py())?;
            let index = explanation.decision().index();
            let probability = explanation.decision().probability();
            let decision = Decision::new(arms[index].clone_ref(context.py()), index, probability);
            Ok((
                decision,
                arms.into_iter()
                    .zip(explanation.scores())
                    .map(|(arm, score)| (arm, score.mean, score.bonus + score.charge))
                    .collect(),
            ))
        })
    }
}
