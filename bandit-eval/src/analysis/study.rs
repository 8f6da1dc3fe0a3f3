//! The steps of an analysis. All tables come from the same scores, and the answer and the saved model from the tables.

use std::collections::BTreeMap;

use bandit_envs::{ArmId, Log, Seed};
use bandit_policies::{Bandit, Encoder, PolicySpec};

use super::arms::{self, Adjustment, Anchor, Count};
use super::budget::{Pricing, Spends};
use super::choices::Choices;
use super::results::Analysis;
use super::rule::Sample;
use super::tables::{Scored, Tables};
use super::{Questions, answer, control, importance, serve};
use crate::error::{Error, Result};
use crate::events::{Events, FOLDS};
use crate::input::Input;
use crate::policy::{self, built_in};
use crate::profile::LogProfile;
use crate::propensity::Estimated;
use crate::ranking::Ranking;
use crate::scores::{Score, Scorer, Term};
use crate::{ArmValue, Finding, Interval, Replay, Severity, design, features, findings, guards, memory};

/// A shorter log is not analysed.
const LEAST_EVENTS: u64 = 20;

pub(super) struct Study<'a> {
    pub input: &'a Input,
    pub specs: Vec<PolicySpec>,
    pub questions: &'a Questions,
    pub seed: Seed,
}

impl Study<'_> {
    /// The models of the folds, and then the one that has learnt all events.
    fn models(&self, events: &Events<'_>, ranking: &Ranking) -> Result<Vec<Bandit>> {
        let shape = self.input.shape();
        let build = |spec: &PolicySpec| {
            let mut policy = self.build(*spec)?;
            shape.positions.map(|_| policy.set_position_weights(&ranking.weights)).transpose()?;
            Ok(policy)
        };
        let fresh = self.specs.iter().map(build).collect::<Result<Vec<Bandit>>>()?;
        memory::check(&fresh[..1], self.input, 2 * FOLDS as u64)?;
        let mut models = crate::fit::cross_fit(events, &fresh)?;
        models.iter_mut().for_each(Bandit::prepare);
        Ok(models)
    }

    fn build(&self, mut spec: PolicySpec) -> Result<Bandit> {
        spec.model = self.input.model;
        spec.minimise = self.input.minimises;
        policy::build(&spec, self.input.shape(), &self.input.loads, self.seed)
    }

    fn gain_from_load(&self) -> Result<Option<Interval>> {
        let input = self.input;
        if !input.profile.has_varying_load(input.loads.process()) {
            return Ok(None);
        }
        let replay =
            Replay::of(input).seed(self.seed).repeats(0).reward_model(input.model.with_hybrid(input.shape().hybrid));
        Ok(replay.run(&mut [self.build(built_in("auto"))?])?.policies[0].gain_from_load)
    }

    fn propensities(&self) -> &'static str {
        match self.input.design.shares_in_use() {
            _ if self.input.estimates_propensities => "estimated",
            _ if self.input.profile.logged == 0 => "none needed",
            Some(shares) if shares.are_observed => "observed shares",
            Some(_) => "stated shares",
            None if self.input.profile.has_propensities() => "logged",
            None => "uniform",
        }
    }

    /// What can be said of any log: the counts, the plain means and the findings so far.
    fn outline(&self, counts: &BTreeMap<ArmId, Count>, control: ArmId) -> Analysis {
        let input = self.input;
        let arm = |(&arm, count): (&ArmId, &Count)| ArmValue::new(input.arm_name(arm), count.events, count.mean());
        Analysis {
            events: input.profile.events,
            control: input.arm_name(control),
            minimise: input.minimises,
            arms: counts.iter().map(arm).collect(),
            left_out: input.file.left_out().into(),
            propensities: self.propensities(),
            findings: input.findings.clone(),
            ..Analysis::default()
        }
    }

    /// Why the log can support no estimate, if it cannot. A column that goes with the arm is left to the two readings.
    fn refusal(&self, findings: &[Finding]) -> Option<String> {
        let causes = findings
            .iter()
            .filter(|finding| finding.severity() == Severity::Fault || matches!(finding, Finding::FlatRewards { .. }));
        let causes: Vec<String> = causes.map(|finding| self.input.say(finding)).collect();
        (!causes.is_empty()).then(|| format!("This log cannot tell which arm is best: {}.", causes.join("; also, ")))
    }

    fn score<'a>(
        &self,
        events: &Events<'_>,
        profile: &LogProfile,
        encoder: &'a Encoder,
        spends: Option<&'a Spends>,
        counts: &BTreeMap<ArmId, Count>,
    ) -> Result<Scored<'a>> {
        let input = self.input;
        let shape = input.shape();
        let plain_ranking = Ranking::of(events, profile.greatest_weight())?;
        (input.progress)("Fitting the models");
        let mut models = self.models(events, &plain_ranking)?;
        let model = models[FOLDS].clone();
        models.iter_mut().for_each(Bandit::freeze);

        (input.progress)("Valuing the arms");
        let empty = Score::new(profile.events, 2 * shape.arms.unwrap_or(profile.arms.len()));
        let mut pricing = spends.map(|spends| Pricing::new(spends, events.sign, profile.events));
        let [adjusted, plain] = arms::tables(events, profile, (&models, &plain_ranking), &empty, |seen, expected| {
            pricing.as_mut().map_or(Ok(()), |pricing| pricing.add(seen, expected, &models[FOLDS]))
        })?;
        let anchor = arms::anchor(&adjusted, &plain, input.design.is_randomised);
        let table = if anchor == Anchor::Adjusted { adjusted } else { plain };
        let mut ranking = plain_ranking.by_means(table.fold_means());

        (input.progress)("Valuing the choices");
        let values_each =
            shape.dim as f64 * if shape.shared_context { 1.0 } else { profile.arms.mean_offer(profile.events) };
        let scorer = Scorer::new(events.log, profile, ranking.weights.clone());
        let mut choices = Choices::new(scorer, &empty, profile, values_each, input.file.outcome_names().len());
        let mut curve = pricing.map(|pricing| pricing.finish(&ranking, &empty));
        let estimates = table.estimates();
        let judged = estimates.keys().map(|arm| (*arm, counts.get(arm).map_or(0, |count| count.events))).collect();
        let mut sample = Sample::new(features::of_record(encoder), profile, judged);
        events.each(|seen| {
            let needs_model = curve.is_some() || (anchor == Anchor::Adjusted && seen.logged().is_some());
            let expected = if needs_model { Adjustment::Models(&models).expected(seen)? } else { Vec::new() };
            match anchor {
                Anchor::Adjusted => choices.scorer.score_by(&expected, seen),
                _ => choices.scorer.score_by(&Adjustment::Means(&plain_ranking).expected(seen)?, seen),
            }
            let within_budget =
                curve.as_mut().and_then(|curve| curve.add(seen, &expected, &choices.scorer.terms, &ranking));
            curve.as_mut().filter(|_| choices.is_probe(seen)).map(|curve| curve.probe(seen, &models)).transpose()?;
            sample.add(seen, &choices.scorer.terms, &mut ranking, within_budget);
            let term = within_budget.map(|chosen| Term::mixed(&choices.scorer.terms, chosen));
            choices.add(seen, &models, &mut ranking, term)
        })?;
        Ok(Scored { estimates, anchor, ranking, choices, curve, sample, model })
    }

    /// The policy behind the answer.
    fn policy(
        &self,
        analysis: &Analysis,
        scored: &Scored<'_>,
        counts: &BTreeMap<ArmId, Count>,
        encoder: &Encoder,
    ) -> Result<Bandit> {
        let mut policy = if analysis.answer.personalise || analysis.budget.is_some() {
            scored.model.clone()
        } else {
            let unlogged =
                self.input.file.encoder().arms().map(|(_, arm)| (arm, 0)).filter(|(arm, _)| !counts.contains_key(arm));
            let arms: Vec<(ArmId, u64)> =
                counts.iter().map(|(&arm, count)| (arm, count.events)).chain(unlogged).collect();
            serve::single_arm(self.input, &scored.ranking, &arms)?
        };
        if let Some(curve) = &scored.curve
            && let Some((limit, point)) = curve.spends.limit.zip(curve.at(curve.spends.limit))
        {
            serve::set_budget(&mut policy, curve.spends, limit, point.prices[FOLDS])?;
        }
        policy.reseed(scored.model.seed());
        policy.set_encoder(encoder.clone())?;
        Ok(policy)
    }

    /// The other reading of rewards that may be codes, if another arm is best by it.
    fn best_without_far_rewards(
        &self,
        analysis: &Analysis,
        events: &Events<'_>,
        profile: &LogProfile,
    ) -> Result<Option<Finding>> {
        let usual = analysis.findings.iter().find_map(|finding| match finding {
            Finding::FarRewards { usual, .. } => Some(*usual),
            _ => None,
        });
        let Some((usual, best)) = usual.zip(analysis.best_arm.clone()) else { return Ok(None) };
        let other = arms::best_within(events, usual, profile.greatest_weight())?.map(|arm| self.input.arm_name(arm));
        Ok(other.filter(|other| *other != best).map(|other| Finding::FarRewardsDecide { best, other }))
    }

    /// Fills in all that rests on estimates. `log` has the propensities, and `profile` is that of it.
    fn estimate(
        &self,
        analysis: &mut Analysis,
        (log, profile): (&dyn Log, &LogProfile),
        counts: &BTreeMap<ArmId, Count>,
        control: ArmId,
    ) -> Result<()> {
        let input = self.input;
        let spends = control::spends(input, counts, control, self.questions)?;
        // Where propensities vary, a run of one arm is the logger's doing, and says nothing of the events.
        let has_fixed_shares = input.design.shares_in_use().is_some() || profile.acceptance().is_none();
        let groups_runs = input.profile.has_runs() && !input.shape().has_groups && has_fixed_shares;
        let events = Events { log, groups_runs, ..input.events(self.seed) };
        let encoder = input.encoder_after_learning()?;
        let mut scored = self.score(&events, profile, &encoder, spends.as_ref(), counts)?;
        if scored.estimates.is_empty() {
            let shortfall = profile.share_tried().map(|share| Finding::PropensitiesTooLarge { share });
            analysis.findings.push(shortfall.unwrap_or(Finding::TooFewEvents));
            return Ok(());
        }

        (input.progress)("Looking for a rule");
        if input.shape().positions.is_some() {
            analysis.best_slate = scored.ranking.best().into_iter().map(|arm| input.arm_name(arm)).collect();
            analysis.position_weights = scored.ranking.weights.clone();
        }
        let has_features = input.shape().dim > usize::from(encoder.stored().scaling.intercept);
        Tables { input, counts, control, scored: &scored, has_features }.fill(analysis, self.questions.depth);
        let price = analysis.budget.as_ref().map_or(0.0, |budget| budget.price);
        let charges =
            spends.iter().flat_map(|spends| &spends.by_arm).map(|(&arm, spend)| (arm, price * spend)).collect();
        analysis.features =
            importance::of_columns(&scored.model, &scored.choices.probes, features::by_column(&encoder), &charges)?;
        let spend_of = |(&arm, &spend): (&ArmId, &f64)| (input.arm_name(arm), spend);
        analysis.spends = spends.iter().flat_map(|spends| &spends.by_arm).map(spend_of).collect();
        analysis.gain_from_load = self.gain_from_load()?;
        analysis.findings.extend(profile.odd_rewards(log));
        analysis.findings.extend(self.best_without_far_rewards(analysis, &events, profile)?);
        if analysis.answer.personalise {
            analysis.findings.extend(guards::findings(&scored.model, None));
        }
        if analysis.best_arm.is_some() {
            analysis.policy = Some(self.policy(analysis, &scored, counts, &encoder)?);
        }
        analysis.answer.text = answer::text(analysis, input, has_features);
        Ok(())
    }

    pub fn run(&self) -> Result<Analysis> {
        let input = self.input;
        // A log that is in memory can tell what it passed over without a pass over its events.
        let skipped = Events { range: input.profile.events..u64::MAX, ..input.events(self.seed) }.each(|_| Ok(()))?;
        if input.profile.events == 0 {
            return Err(Error::no_events("analyse", &skipped));
        }
        let counts = arms::counts(input)?;
        let control = control::find(input, &counts, self.questions.control.as_deref())?;
        let mut analysis = self.outline(&counts, control);
        analysis.findings.extend(skipped.kinds().iter().cloned().map(Finding::Skipped));
        analysis.findings.extend(input.profile.flat_rewards());
        analysis.findings.extend((input.profile.events < LEAST_EVENTS).then_some(Finding::TooFewEvents));

        let estimated = input.estimates_propensities.then(|| Estimated::fit(input, self.seed)).transpose()?;
        let fitted_profile =
            estimated.as_ref().map(|log| LogProfile::of_outcomes(log, &input.design.strays)).transpose()?;
        let mut basis = (input as &dyn Log, &input.profile);
        if let Some((log, profile)) = estimated.as_ref().zip(fitted_profile.as_ref()) {
            basis = (log, profile);
            analysis.findings.push(Finding::EstimatedPropensities);
            analysis.findings.extend(design::misfit(log, profile)?);
        }
        if self.refusal(&analysis.findings).is_none() {
            self.estimate(&mut analysis, basis, &counts, control)?;
        }
        if let Some(refusal) = self.refusal(&analysis.findings) {
            analysis.answer.text = refusal;
        } else if let Some(doubts) = findings::joined(&analysis.findings, Severity::Doubt, |finding| input.say(finding))
        {
            analysis.answer.text += &format!(" Beware: {doubts}.");
        }
        let later = analysis.findings[input.findings.len()..].iter().map(|finding| input.say(finding));
        analysis.warnings = input.warnings.iter().cloned().chain(later).collect();
        Ok(analysis)
    }
}
