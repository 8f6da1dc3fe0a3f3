//! The policy with its place in the log: how it starts, reads a request and learns from a decision.

use bandit_core::encoder_parts::{Reader, text};
use bandit_policies::{
    Bandit, Encoded, Encoder, EncoderBuilder, Placement, PolicySpec, Record, Setting, Sharing, Value,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::ask::{Ask, Form};
use crate::database::Database;
use crate::failure::{Failure, Kind, Result, refuse};
use crate::flags::Settings;
use crate::records::{Decision, from_json};
use crate::statistics::Statistics;

/// A model with no schema starts with room for so many features. With the intercept, they fill whole vectors.
const FIRST_FEATURES: usize = 31;
/// Arms are forgotten before the model takes more, since it is copied to be published and saved.
const MOST_BYTES: u64 = 512 << 20;

/// All that is saved with the policy.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    /// The policy has passed every decision up to this one, and none after it.
    pub number: i64,
    /// What it started from, to notice other flags at the next start.
    pub origin: String,
    /// Whether it started with no schema, and so may be built again with room for more features.
    pub can_grow: bool,
    pub statistics: Statistics,
}

pub struct Model {
    pub policy: Bandit,
    pub progress: Progress,
    /// That of the stored model which this one continues.
    pub edition: i64,
}

/// The policy that the flags ask for.
pub struct Start {
    pub policy: Bandit,
    pub origin: String,
    /// Whether a flag named it, as opposed to its being the default.
    pub is_named: bool,
}

fn spec(settings: &Settings) -> Result<PolicySpec> {
    let mut entries = json!({ "policy": PolicySpec::named(settings.policy.as_deref().unwrap_or("auto"))?.policy });
    for entry in &settings.set {
        let Some((name, value)) = entry.split_once('=') else { refuse!("write --set as NAME=VALUE") };
        let value = match value {
            "yes" => "true",
            "no" => "false",
            value => value,
        };
        entries[name.replace('-', "_")] = serde_json::from_str(value).unwrap_or_else(|_| value.into());
    }
    serde_json::from_value(entries).map_err(|error| Failure::from(error).within("--set"))
}

/// A policy with no schema and room for so many features.
pub fn open_policy(spec: &PolicySpec, features: usize, seed: u64) -> Result<Bandit> {
    // In the joint model, the context can favour an arm only through their products.
    let open = if spec.model == Sharing::Joint { EncoderBuilder::open_crossed } else { EncoderBuilder::open };
    let encoder = open(Encoder::builder(), features).intercept().build()?;
    let mut policy = spec.builder(features + 1)?.seed(seed).build()?;
    policy.set_encoder(encoder)?;
    Ok(policy)
}

impl Start {
    pub fn of(settings: &Settings) -> Result<Self> {
        use std::hash::BuildHasher;
        let seed = settings.seed.unwrap_or_else(|| std::hash::RandomState::new().hash_one(0));
        let Some(file) = &settings.model else {
            let spec = spec(settings)?;
            let parameters = spec.parameters().into_iter().filter(|(setting, _)| *setting != Setting::Floor);
            let origin =
                parameters.fold(spec.policy.name().into(), |words, (name, value)| format!("{words} {name}={value}"));
            let policy = open_policy(&spec, FIRST_FEATURES.min(settings.max_features.into()), seed)?;
            return Ok(Self { policy, origin, is_named: settings.policy.is_some() || !settings.set.is_empty() });
        };
        let in_file = |failure: Failure| failure.within(file.display());
        let bytes = std::fs::read(file).map_err(|cause| in_file(cause.into()))?;
        let mut policy = Bandit::from_bytes(&bytes).map_err(|cause| in_file(cause.into()))?;
        if settings.policy.as_ref().is_some_and(|name| name != policy.name()) {
            refuse!("{} holds the policy {}, so leave out --policy", file.display(), policy.name());
        }
        if policy.encoder().is_none() {
            let mut encoder = Encoder::builder().list("features", policy.dim()).build()?;
            policy.arms().iter().try_for_each(|arm| encoder.add_arm(&arm.to_string(), &[]).map(drop))?;
            policy.set_encoder(encoder)?;
        }
        if policy.encoder().is_some_and(|encoder| encoder.stored().economics.0.is_some()) {
            eprintln!(
                "warning: the model was trained with --value or --cost, so report each reward with those applied, also after no click"
            );
        }
        policy.reseed(seed);
        let digest = <sha2::Sha256 as sha2::Digest>::digest(&bytes);
        let origin =
            digest[..8].iter().fold("the model file with SHA-256 ".into(), |words, byte| format!("{words}{byte:02x}"));
        Ok(Self { policy, origin, is_named: true })
    }
}

fn encoder(policy: &Bandit) -> Result<&Encoder> {
    policy.encoder().ok_or_else(|| Kind::Unavailable.because("the stored model has no encoder"))
}

/// The arms that a trained model offers unless others are listed.
pub fn own_arms(policy: &Bandit) -> Vec<String> {
    match policy.encoder().map(|encoder| &encoder.stored().reader) {
        Some(Reader::Table(columns)) => {
            columns.arms.iter().map(|(name, _)| name.clone()).filter(|name| columns.is_usual(name)).collect()
        }
        Some(Reader::Vw(terms)) => terms.numbered_actions().iter().flatten().map(ToString::to_string).collect(),
        _ => Vec::new(),
    }
}

/// A field whose name starts with `_` is logged, and never learnt from.
fn features(record: &Record) -> Vec<(&str, Value<'_>)> {
    let mut values = record.values();
    values.retain(|(name, _)| !name.starts_with('_'));
    values
}

/// The names that a dsjson log gives: the innermost object is the namespace, and `outermost` that of the top level.
fn in_namespaces(record: &Record, outermost: &str) -> Record {
    let mut renamed = Record::default();
    for (path, value) in features(record) {
        let mut keys = path.rsplit('.');
        let (key, namespace) = (keys.next().unwrap_or_default(), keys.next().unwrap_or(outermost));
        match value {
            Value::List(numbers) => {
                (0..).zip(numbers).for_each(|(at, &own)| renamed.push(&format!("{key}^:{at}"), own.into()))
            }
            Value::Text(words) if key == "_text" => {
                words.split_whitespace().for_each(|word| renamed.push(&format!("{namespace}^{word}"), 1.into()))
            }
            _ if key.starts_with('_') => {}
            Value::Text(cell) if cell.starts_with('[') && text::items(cell).is_some() => {}
            _ => renamed.push(&format!("{namespace}^{key}"), value),
        }
    }
    renamed
}

fn encode_records<'a>(
    encoder: &Encoder,
    context: &Record,
    arms: impl Iterator<Item = (&'a str, &'a Record)>,
) -> Result<Encoded> {
    let arms: Vec<_> = arms.map(|(name, own)| (name, features(own))).collect();
    Ok(encoder
        .encode_offer(&features(context), &arms.iter().map(|(name, own)| (*name, &own[..])).collect::<Vec<_>>())?)
}

/// The request's contexts, and its load.
pub fn encode(policy: &Bandit, ask: &Ask) -> Result<(Encoded, f64)> {
    let (encoder, names) = (encoder(policy)?, ask.arms.iter().map(|arm| arm.id.text.as_str()));
    let load = ask.load.unwrap_or(encoder.load_unit());
    if !matches!(encoder.stored().reader, Reader::Vw(_)) {
        return Ok((encode_records(encoder, &ask.context, names.zip(ask.arms.iter().map(|arm| &arm.features)))?, load));
    }
    // Personalizer's logs put a request's features in these namespaces.
    let (of_context, of_action) = if ask.form == Form::Decide { ("", "") } else { ("FromUrl", "j") };
    let action = |arm: &crate::ask::Arm| {
        let mut own = in_namespaces(&arm.features, of_action);
        if ask.form != Form::Decide {
            own.push("i^constant", 1.into());
            own.push("i^id", Value::Text(&arm.id.text));
        }
        own
    };
    let actions: Vec<Record> = ask.arms.iter().map(action).collect();
    Ok((encode_records(encoder, &in_namespaces(&ask.context, of_context), names.zip(&actions))?, load))
}

/// Gives a decision's new features places, and returns how many found none.
pub fn admit(policy: &mut Bandit, decision: &Decision) -> usize {
    let (ask, Some(encoder)) = (&decision.ask, policy.encoder_mut()) else { return 0 };
    // Once for each decision, so that an id does not seem to recur in a slate.
    let arm = decision.choice.items.get(decision.number as usize % decision.choice.items.len().max(1));
    let own = arm.and_then(|item| ask.arms.get(item.index)).map(|arm| features(&arm.features));
    encoder.admit(&features(&ask.context), &own.unwrap_or_default())
}

pub fn learn(policy: &mut Bandit, decision: &Decision) -> Result<()> {
    let (encoded, load) = encode(policy, &decision.ask)?;
    let round = encoded.round(load)?;
    policy.observe_load(round.load())?;
    for (position, item, reward) in decision.earnings() {
        let feedback = round.feedback(item.index, reward)?;
        match decision.choice.items.len() {
            1 => policy.update_weighted(&feedback, 1.0)?,
            _ => policy.update_at(&feedback, Placement::new(position, decision.choice.is_randomised))?,
        }
    }
    Ok(())
}

impl Model {
    pub fn load(database: &mut Database) -> Result<Option<Self>> {
        let Some(row) = database.query_first("SELECT edition, progress, policy FROM bandit_model", &[])? else {
            return Ok(None);
        };
        Ok(Some(Self {
            edition: row[0].integer(),
            progress: from_json(row[1].bytes())?,
            policy: Bandit::from_bytes(row[2].bytes())?,
        }))
    }

    pub fn policy_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        Ok(self.policy.write_binary(&mut bytes).map(|()| bytes)?)
    }

    /// Keeps the model bounded as arms come and go. The arms that it was trained with stay.
    pub fn forget_old_arms(&mut self, most: usize) {
        let count = self.progress.statistics.arms.len();
        if count > most || (count > 10 && self.policy.memory_for(count).unwrap_or(u64::MAX) > MOST_BYTES) {
            for name in self.progress.statistics.drop_oldest_arms(count - count.min(most) * 9 / 10) {
                let id = self
                    .policy
                    .encoder()
                    .filter(|encoder| encoder.arm(&name).is_none())
                    .map(|encoder| encoder.arm_or_hash(&name));
                id.into_iter().for_each(|id| _ = self.policy.remove_arm(id));
            }
        }
    }
}
