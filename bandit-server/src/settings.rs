//! The flags that the database keeps. They are stored as they were typed, so one definition reads both.

use std::collections::BTreeMap;

use bandit_policies::Setting;
use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, Parser, value_parser};
use serde::{Deserialize, Serialize};

use crate::ask::MAX_NUMBER;
use crate::clock::{DAY, HOUR, MINUTE, SECOND};
use crate::failure::{Kind, Result, refuse};
use crate::shares;

const CHOICES: &str = "Choices (kept in the database)";
const REWARDS: &str = "Rewards (kept in the database)";
/// The program, the database's cache and the largest requests take up to so much memory, whatever the model.
const RESERVED_MIB: u32 = 512;
const LIMITS: &str = "Limits (kept in the database)";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Rewards {
    First,
    Sum,
}

/// Times are in milliseconds.
#[derive(Clone, Parser)]
pub struct Settings {
    /// The share of decisions made uniformly at random, so that the log can judge other policies [default: the model's, or 0.1]
    #[arg(long, value_name = "SHARE", help_heading = CHOICES)]
    pub floor: Option<f64>,
    /// The least probability of an arm, whenever it is on offer; repeat it for more arms
    #[arg(long, value_name = "ARM=SHARE", value_parser = arm_share, help_heading = CHOICES)]
    pub min_share: Vec<(String, f64)>,
    /// Its greatest probability
    #[arg(long, value_name = "ARM=SHARE", value_parser = arm_share, help_heading = CHOICES)]
    pub max_share: Vec<(String, f64)>,
    /// The share of users, or else of decisions, that get the request's baseline; with 1 the model learns in its shadow
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = share, help_heading = CHOICES)]
    pub holdout: f64,
    /// The most that a decision may spend on average, trials included [default: the model's, or no limit]
    #[arg(long, value_name = "AMOUNT", value_parser = amount, help_heading = CHOICES)]
    pub budget: Option<f64>,
    /// What arms spend of it, unless their rewards report that [default: the model's, or 0 for the control and 1 for others]
    #[arg(long, value_name = "ARM=AMOUNT", value_delimiter = ',', value_parser = arm_amount, help_heading = CHOICES)]
    pub spend: Vec<(String, f64)>,
    /// What each position of a slate earns over the first, as in 1,0.5,0.25 [default: learnt]
    #[arg(long, value_name = "WEIGHTS", value_delimiter = ',', help_heading = CHOICES)]
    pub position_weights: Vec<f64>,
    /// With a decision's id, it decides the draw; with a user's, who is held out [default: a random one]
    #[arg(long, value_name = "N", help_heading = CHOICES)]
    pub seed: Option<u64>,

    /// Lower rewards are better, as with latencies [default: as the model was trained]
    #[arg(long, alias = "minimize", value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", help_heading = REWARDS)]
    pub minimise: Option<bool>,
    /// How long a decision waits for its reward, as in 500ms, 30s, 10m, 2h or 1d
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = duration, help_heading = REWARDS)]
    pub reward_wait: i64,
    /// What a decision earns if no reward comes [default: 0, or as little as the worst rewards if most are worse than 0]
    #[arg(long, value_name = "NUMBER", help_heading = REWARDS)]
    pub default_reward: Option<f64>,
    /// What it earns if several come
    #[arg(long, default_value = "first", help_heading = REWARDS)]
    pub rewards: Rewards,
    /// Refuse rewards whose size is above this
    #[arg(long, value_name = "NUMBER", default_value_t = 1e9, help_heading = REWARDS)]
    pub max_reward: f64,

    /// Delete decisions this long after they were made, once they are learnt [default: keep them]
    #[arg(long, value_name = "TIME", value_parser = duration, help_heading = LIMITS)]
    pub retain: Option<i64>,
    /// Answer 503 while so many decisions are not yet learnt
    #[arg(long, value_name = "N", default_value_t = 100_000_000, value_parser = value_parser!(i64).range(1..), help_heading = LIMITS)]
    pub max_pending: i64,
    /// Answer 503 to connections beyond so many
    #[arg(long, value_name = "N", default_value_t = 2048, value_parser = value_parser!(u32).range(1..=1_000_000), help_heading = LIMITS)]
    pub max_connections: u32,
    /// Close a connection that sends no request for this long; keep it above your load balancer's
    #[arg(long, value_name = "TIME", default_value = "75s", value_parser = duration, help_heading = LIMITS)]
    pub idle_timeout: i64,
    /// Beyond so many arms, forget those that have not been on offer for longest
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u32).range(10..=1_000_000), help_heading = LIMITS)]
    pub max_arms: u32,
    /// The most features that the model grows to; each category counts as one
    #[arg(long, value_name = "N", default_value_t = 255, value_parser = value_parser!(u16).range(1..4096), help_heading = LIMITS)]
    pub max_features: u16,
    /// The memory of the whole process, in MiB; the model may take a seventh of what is over 512, since it is copied
    #[arg(long, value_name = "MIB", default_value_t = 4096, value_parser = value_parser!(u32).range(768..), help_heading = LIMITS)]
    pub max_memory: u32,
}

const UNITS: [(&str, i64); 7] =
    [("d", DAY), ("h", HOUR), ("m", MINUTE), ("min", MINUTE), ("s", SECOND), ("", SECOND), ("ms", 1)];

/// A length of time as a flag takes it.
pub fn written_duration(length: i64) -> String {
    let (name, unit) = UNITS.into_iter().find(|(_, unit)| length % unit == 0).unwrap_or(("ms", 1));
    format!("{}{name}", length / unit)
}

pub fn duration(text: &str) -> std::result::Result<i64, &'static str> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = UNITS.iter().find(|(name, _)| *name == &text[number.len()..]);
    let length = number.trim().parse::<f64>().ok().zip(unit).map(|(count, (_, unit))| count * *unit as f64);
    match length {
        Some(length @ 1.0..=3.2e12) => Ok(length.round() as i64),
        _ => Err("give a time from 1ms to 100 years, as in 500ms, 30s, 10m, 2h or 7d"),
    }
}

fn share(text: &str) -> std::result::Result<f64, &'static str> {
    text.trim().parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("give a share from 0 to 1")
}

fn arm_share(text: &str) -> std::result::Result<(String, f64), &'static str> {
    const CURE: &str = "write one arm and a share from 0 to 1, as in coupon=0.2, and repeat the flag for more";
    // A name may hold `=`, but one that holds `=0` is a list such as `a=0.2,b=0.3`.
    let (arm, number) = text.rsplit_once('=').filter(|(arm, _)| !arm.is_empty() && !arm.contains("=0")).ok_or(CURE)?;
    Ok((arm.to_owned(), share(number).map_err(|_| CURE)?))
}

fn amount(text: &str) -> std::result::Result<f64, &'static str> {
    text.trim().parse().ok().filter(|amount| (0.0..=MAX_NUMBER).contains(amount)).ok_or("give a number from 0 to 1e15")
}

fn arm_amount(text: &str) -> std::result::Result<(String, f64), &'static str> {
    let entry = text.rsplit_once('=').filter(|(arm, _)| !arm.trim().is_empty());
    let (arm, number) = entry.ok_or("write arms and amounts, as in none=0,coupon=2.5")?;
    Ok((arm.trim().to_owned(), amount(number)?))
}

impl Settings {
    /// Each arm that a flag names, with that flag.
    pub fn named_arms(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let lists = [("--min-share", &self.min_share), ("--max-share", &self.max_share), ("--spend", &self.spend)];
        lists.into_iter().flat_map(|(flag, list)| list.iter().map(move |(arm, _)| (flag, arm)))
    }

    fn check(&self) -> Result<()> {
        self.floor.map(|floor| Setting::Floor.check(floor)).transpose()?;
        if !(f64::MIN_POSITIVE..=1e20).contains(&self.max_reward) {
            refuse!("--max-reward must be above 0 and at most 1e20");
        }
        if let Some(reward) = self.default_reward {
            self.check_reward(reward).map_err(|failure| failure.within("--default-reward"))?;
        }
        shares::check(&self.min_share, &self.max_share)
    }

    pub fn check_reward(&self, reward: f64) -> Result<()> {
        if !(-self.max_reward..=self.max_reward).contains(&reward) {
            refuse!("the reward {reward:?} is beyond ±{:?}, which the server's --max-reward allows", self.max_reward);
        }
        Ok(())
    }

    /// The bytes that one copy of the model may take. One copy learns, one decides, and its successor is being made.
    /// Growing or loading takes up to two more, and the rest is for requests and the allocator's slack.
    pub fn model_bytes(&self) -> u64 {
        (u64::from(self.max_memory.saturating_sub(RESERVED_MIB)) << 20) / 7
    }

    /// The bytes of all requests that are being read or answered. Parsed, they can take dozens of times as much.
    pub fn request_bytes(&self) -> usize {
        ((u64::from(self.max_memory) << 20) / 512) as usize
    }
}

/// The values of the settings that were given, by the flag's name without its dashes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Flags(pub BTreeMap<String, Vec<String>>);

/// A setting that differs from before. A value of `None` is the default.
#[derive(Clone, Serialize)]
pub struct Change {
    #[serde(serialize_with = "crate::clock::serialize_written")]
    pub time: i64,
    pub flag: String,
    pub from: Option<String>,
    pub to: Option<String>,
}

impl Flags {
    pub fn names() -> Vec<String> {
        Settings::command().get_arguments().filter_map(|flag| flag.get_long().map(String::from)).collect()
    }

    /// Those on a command line.
    pub fn given(matches: &ArgMatches) -> Self {
        let mut flags = Self::default();
        for name in Self::names() {
            let id = name.replace('-', "_");
            if matches.value_source(&id) == Some(ValueSource::CommandLine) {
                let values = matches.get_raw(&id).into_iter().flatten();
                flags.0.insert(name, values.map(|value| value.to_string_lossy().into()).collect());
            }
        }
        flags
    }

    pub fn settings(&self) -> Result<Settings> {
        let words =
            self.0.iter().flat_map(|(name, values)| values.iter().map(move |value| format!("--{name}={value}")));
        let settings = Settings::try_parse_from([String::new()].into_iter().chain(words))
            .map_err(|error| Kind::Invalid.because(error).within("the stored settings"))?;
        settings.check()?;
        Ok(settings)
    }

    pub fn changes_from(&self, before: &Self, time: i64) -> Vec<Change> {
        let change = |name: String| {
            let [from, to] = [before, self].map(|flags| flags.0.get(&name).map(|values| values.join(", ")));
            (from != to).then(|| Change { time, flag: format!("--{name}"), from, to })
        };
        Self::names().into_iter().filter_map(change).collect()
    }
}
