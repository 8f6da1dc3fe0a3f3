//! A policy with named arms, which is built once the length of a context is known.

use std::borrow::Cow;

use bandit_core::encoder_parts::{Columns, Reader, Stored};
use bandit_core::words::control_rank;
use bandit_policies::{ArmId, Bandit, Budget, Encoder, Error, Feedback, PolicySpec, Round, Sharing, Value};
use pyo3::prelude::*;

use crate::arms::{Arm, Name, Offer, Roster};
use crate::context::{Context, Wanted};
use crate::errors::{raise, refuse};

#[derive(Clone)]
pub struct Engine {
    pub spec: PolicySpec,
    pub seed: u64,
    pub policy: Option<Bandit>,
    pub roster: Roster,
    /// The arms on offer where a call lists none.
    pub usual: Offer,
    pub fields: std::sync::Arc<Wanted>,
    /// The positions' weights and the budget for a policy that is not built yet.
    pub position_weights: Vec<f64>,
    pub budget: Option<Budget>,
}

/// A context as numbers, and the load in the policy's units.
pub struct Input<'a> {
    pub values: Cow<'a, [f64]>,
    pub is_shared: bool,
    pub load: f64,
    /// The fields whose categories are new to the encoder.
    pub unknown: Vec<String>,
}

impl Input<'_> {
    pub fn feedback(&self, arm: ArmId, reward: f64) -> PyResult<Feedback<'_>> {
        Feedback::new(arm, &self.values, self.load, reward).map_err(raise)
    }

    pub fn round<'a>(&'a self, offer: &'a Offer) -> PyResult<Round<'a>> {
        (if self.is_shared { Round::shared } else { Round::per_arm })(&offer.ids, &self.values, self.load)
            .map_err(raise)
    }
}

fn columns(policy: &Bandit) -> Option<&Columns> {
    if let Reader::Table(columns) = &policy.encoder()?.stored().reader { Some(columns) } else { None }
}

impl Engine {
    pub fn new(spec: PolicySpec, seed: u64) -> Self {
        Self {
            spec,
            seed,
            policy: None,
            roster: Roster::default(),
            usual: Offer::default(),
            fields: Default::default(),
            position_weights: Vec::new(),
            budget: None,
        }
    }

    pub fn of(policy: Bandit) -> Self {
        let mut engine = Self::new(policy.spec(), policy.seed());
        let unnamed = match policy.encoder().map(|encoder| &encoder.stored().reader) {
            Some(Reader::Table(_)) => Vec::new(),
            Some(Reader::Vw(terms)) if let Some(actions) = terms.numbered_actions() => actions,
            _ => policy.arms(),
        };
        let named =
            policy.encoder().into_iter().flat_map(Encoder::arms).map(|(name, id)| Arm { name: name.into(), id });
        named
            .chain(unnamed.into_iter().map(|id| Arm { name: id.to_string(), id }))
            .for_each(|arm| _ = engine.roster.add(&arm));
        let is_usual = |arm: &&Arm| columns(&policy).is_none_or(|columns| columns.is_usual(&arm.name));
        engine.usual = Offer::of(engine.roster.arms.iter().filter(is_usual).cloned().collect());
        engine.adopt(policy);
        engine
    }

    fn adopt(&mut self, policy: Bandit) {
        self.fields = policy.encoder().map(Wanted::by).unwrap_or_default().into();
        self.policy = Some(policy);
    }

    pub fn build(&mut self, encoder: Encoder) -> PyResult<()> {
        let mut policy = self
            .spec
            .builder(encoder.dim().unwrap_or(0))
            .and_then(|builder| builder.seed(self.seed).build())
            .map_err(raise)?;
        policy
            .set_encoder(encoder)
            .and_then(|()| policy.set_position_weights(&self.position_weights))
            .map_err(raise)?;
        policy.set_budget(self.budget.clone());
        self.adopt(policy);
        Ok(())
    }

    /// A budget with these spends. Unless it is among them the control spends 0: an arm with a usual name for one, or the first.
    pub fn budget_of(&self, limit: f64, spends: Vec<(Name, f64)>) -> PyResult<Budget> {
        let arms = &self.usual.arms;
        let Some(control) = arms.iter().min_by_key(|arm| control_rank(&arm.name).unwrap_or(usize::MAX)) else {
            return refuse("a budget needs the usual arms; give arms=");
        };
        let mut budget = Budget::new(limit).and_then(|budget| budget.spend(control.id, 0.0)).map_err(raise)?;
        for (name, spend) in spends {
            let arm = self.roster.find(name);
            if !self.roster.has(arm.id) {
                return refuse(format!("there is no arm {:?} to have a spend; call add_arm first", arm.name));
            }
            budget = budget.spend(arm.id, spend).map_err(raise)?;
        }
        Ok(budget)
    }

    /// Features without names are known by their numbers from 1, as columns are.
    pub fn build_for(&mut self, dim: usize) -> PyResult<()> {
        Error::check_size("the number of features", dim as u64, bandit_policies::limits::MAX_DIM as u64)
            .map_err(raise)?;
        self.build(
            (1..=dim)
                .fold(Encoder::builder(), |fields, number| fields.number(number.to_string()))
                .build()
                .map_err(raise)?,
        )
    }

    /// Runs `work`. If there is no policy yet it is built for `first`, but kept only if all goes well.
    #[inline]
    pub fn with_policy<T>(&mut self, first: &Context, work: impl FnOnce(&mut Self) -> PyResult<T>) -> PyResult<T> {
        if self.policy.is_some() {
            return work(self);
        }
        let mut built = self.clone();
        match first {
            Context::Numbers { values, rows } => built.build_for(values.len() / rows.unwrap_or(1).max(1))?,
            Context::Named(record) => {
                let field = |fields: bandit_policies::EncoderBuilder, (name, value): (&str, Value<'_>)| match value {
                    Value::Text(_) => refuse(format!(
                        "the feature {name:?} is text, so list its categories: Bandit(..., features={{{name:?}: [...]}})"
                    )),
                    Value::List(numbers) => Ok(fields.list(name, numbers.len())),
                    _ => Ok(fields.number(name)),
                };
                built
                    .build(record.values().into_iter().try_fold(Encoder::builder(), field)?.build().map_err(raise)?)?;
            }
        }
        work(&mut built).inspect(|_| *self = built)
    }

    pub fn policy(&mut self) -> PyResult<&mut Bandit> {
        self.policy.as_mut().map_or_else(
            || refuse("the policy has seen no context yet, so its size is unknown; give dim= or features="),
            Ok,
        )
    }

    /// The arms that a call lists, or else the usual ones.
    pub fn offer(&self, names: Option<Vec<Name>>) -> PyResult<Offer> {
        names.map_or_else(|| Ok(self.usual.clone()), |names| self.roster.find_distinct(names))
    }

    pub fn load_unit(&self) -> f64 {
        self.policy.as_ref().map_or(1.0, Bandit::load_unit)
    }

    /// Whether the fields have no names, only places.
    pub fn reads_by_place(&self) -> bool {
        let first = self.policy.as_ref().and_then(columns).and_then(|columns| columns.features.first());
        first.is_some_and(|field| field.column == "1" && !field.named)
    }

    /// Whether the arms have features of their own, and this one is not listed among them.
    pub fn lacks_row(&self, arm: &Arm) -> bool {
        self.policy
            .as_ref()
            .and_then(columns)
            .is_some_and(|columns| !columns.is_shared() && columns.places.get(&arm.name).is_none())
    }

    /// Refuses a new arm that would need features of its own.
    pub fn check_known(&self, arms: &[Arm]) -> PyResult<()> {
        let Some(columns) = self.policy.as_ref().and_then(columns).filter(|columns| !columns.is_shared()) else {
            return Ok(());
        };
        let spare = columns.arm_table.as_ref().and_then(|table| table.spare.0.as_ref());
        match arms.iter().find(|arm| {
            columns.places.get(&arm.name).is_none() && spare.is_none_or(|spare| !spare.contains_key(&arm.name))
        }) {
            Some(arm) => refuse(format!("the arm {:?} is new, and needs its features; call add_arm first", arm.name)),
            None => Ok(()),
        }
    }

    /// Where no load is given, a record's own counts if the training log had such a column, and else the policy's unit.
    #[inline]
    pub fn input<'a>(&self, context: &'a Context, load: Option<f64>, arms: &[Arm]) -> PyResult<Input<'a>> {
        if arms.is_empty() {
            return refuse("there are no arms to choose from; give arms=");
        }
        self.check_known(arms)?;
        let in_units = |load: Option<f64>| {
            load.map_or(Ok(1.0), |load| Error::check_non_negative("the load", load).map(|load| load / self.load_unit()))
                .map_err(raise)
        };
        match (context, self.policy.as_ref().and_then(Bandit::encoder)) {
            (Context::Numbers { rows: Some(rows), .. }, _) if *rows != arms.len() => {
                refuse(format!("the context has {rows} rows, but there are {} arms", arms.len()))
            }
            (Context::Numbers { values, rows }, _) => Ok(Input {
                values: values.into(),
                is_shared: rows.is_none(),
                load: in_units(load)?,
                unknown: Vec::new(),
            }),
            (Context::Named(_), None) => {
                refuse("this policy has no encoder, so its contexts are lists or arrays of numbers")
            }
            (Context::Named(record), Some(encoder)) => {
                let values = record.values();
                let offer = arms.iter().map(|arm| (arm.name.as_str(), &[][..]));
                let own_load =
                    match values.iter().find(|(name, _)| load.is_none() && Some(*name) == encoder.load_column()) {
                        Some((_, Value::Number(load))) => Some(*load),
                        Some((name, _)) => return refuse(format!("the load {name:?} must be a number; or give load=")),
                        None => load,
                    };
                let encoded = encoder.encode_offer(&values, &offer.collect::<Vec<_>>()).map_err(raise)?;
                let round = encoded.round(0.0).map_err(raise)?;
                let values = round.values().to_vec().into();
                let unknown = encoded.unknown().into();
                Ok(Input { values, is_shared: round.is_shared(), load: in_units(own_load)?, unknown })
            }
        }
    }

    /// Remembers the names of arms that may now have state. A joint model has none, so it does not grow as arms come and go.
    pub fn remember(&mut self, arms: &[Arm]) {
        if self.spec.model != Sharing::Joint {
            arms.iter().for_each(|arm| _ = self.roster.add(arm));
        }
    }

    /// The policy, with an encoder that names every arm, as a snapshot needs.
    pub fn named_policy(&mut self) -> PyResult<&mut Bandit> {
        let usual: rustc_hash::FxHashSet<ArmId> = self.usual.ids.iter().copied().collect();
        let arms = self.roster.arms.clone();
        let policy = self.policy()?;
        let is_unnamed = arms.iter().all(|arm| arm.name == arm.id.to_string());
        let mut stored: Stored = match policy.encoder() {
            Some(encoder) if matches!(encoder.stored().reader, Reader::Table(_)) => encoder.stored().clone(),
            _ if is_unnamed => return Ok(policy),
            _ => return refuse("the arms of this policy are numbers from 0 up, so it cannot keep others"),
        };
        if let Reader::Table(columns) = &mut stored.reader
            && columns.is_shared()
        {
            let unusual = arms.iter().filter(|arm| !usual.contains(&arm.id)).map(|arm| arm.name.clone());
            columns.unusual_arms.0 =
                Some(unusual.collect::<std::collections::BTreeSet<_>>()).filter(|names| !names.is_empty());
            let new: Vec<_> = arms
                .into_iter()
                .filter(|arm| columns.places.get(&arm.name).is_none())
                .map(|arm| (arm.name, arm.id.0))
                .collect();
            columns.arms.extend(new);
        }
        policy.set_encoder(stored.try_into().map_err(raise)?).map_err(raise)?;
        Ok(policy)
    }

    pub fn remove(&mut self, arm: &Arm) -> PyResult<()> {
        if let Some(policy) = &mut self.policy {
            let mut stored = policy.encoder().map(|encoder| encoder.stored().clone());
            if let Some(Stored { reader: Reader::Table(columns), .. }) = &mut stored
                && let Some(place) = columns.places.get(&arm.name)
            {
                if columns.per_arm {
                    return refuse(
                        "the features are split among a fixed list of arms, so none can be removed; leave it out with arms=",
                    );
                }
                columns.arms.remove(place);
                columns.arm_table.iter_mut().for_each(|table| _ = table.rows.remove(place));
            }
            stored.map(|stored| policy.set_encoder(stored.try_into()?)).transpose().map_err(raise)?;
            policy.remove_arm(arm.id);
        }
        let others = |arms: &[Arm]| arms.iter().filter(|other| other.id != arm.id).cloned().collect::<Vec<_>>();
        self.usual = Offer::of(others(&self.usual.arms));
        others(&std::mem::take(&mut self.roster).arms).iter().for_each(|other| _ = self.roster.add(other));
        Ok(())
    }

    pub fn merge(&mut self, mut other: Self) -> PyResult<()> {
        if other.policy.is_none() && other.spec.policy == self.spec.policy {
            return Ok(());
        }
        let mut merged = self.clone();
        if merged.policy.is_none() {
            let theirs = other.policy()?;
            match theirs.encoder().cloned() {
                Some(encoder) => merged.build(encoder)?,
                None => {
                    merged.policy =
                        Some(merged.spec.builder(theirs.dim()).and_then(|builder| builder.build()).map_err(raise)?)
                }
            }
        }
        for arm in &other.roster.arms {
            if merged.roster.id_of(&arm.name).map_or(merged.roster.has(arm.id), |id| id != arm.id) {
                return refuse(format!(
                    "cannot merge models that number the arm {:?} differently; train both from one starting policy, with resume=",
                    arm.name
                ));
            }
            if merged.roster.add(arm) && other.usual.ids.contains(&arm.id) {
                merged.usual = Offer::of([&merged.usual.arms[..], std::slice::from_ref(arm)].concat());
            }
        }
        // The arms may differ, so the encoders are compared without them.
        let bare = |policy: &Bandit| {
            let mut stored = policy.encoder()?.stored().clone();
            if let Reader::Table(columns) = &mut stored.reader
                && columns.is_shared()
            {
                columns.arms.clear();
            }
            Some(stored)
        };
        let ours = merged.policy()?;
        let theirs = other.policy()?;
        if let Some(encoder) = ours.encoder().filter(|_| bare(ours) == bare(theirs)) {
            theirs.set_encoder(encoder.clone()).map_err(raise)?;
        }
        ours.merge(theirs).map_err(raise)?;
        *self = merged;
        Ok(())
    }
}
