//! The flags of the server and of its storage.

use std::path::PathBuf;
use std::time::Duration;

use bandit_core::encoder_parts::text;
use bandit_policies::{Aggregation, Setting};
use serde_json::to_value;

use crate::database::Place;
use crate::failure::{Result, refuse};
use crate::shares::ShareLimits;

#[derive(clap::Args)]
pub struct Storage {
    /// The folder of the SQLite database
    #[arg(long, value_name = "DIR", default_value = "bandit-data")]
    dir: PathBuf,
    /// Instead, a PostgreSQL database that replicas can share, as postgres://USER@HOST/NAME; a password may be in PGPASSWORD
    #[arg(long, value_name = "URL")]
    database: Option<String>,
}

impl Storage {
    pub fn place(&self) -> Place {
        self.database.clone().map_or_else(|| Place::Folder(self.dir.clone()), Place::Postgres)
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Rewards {
    First,
    Sum,
}

#[derive(clap::Args)]
pub struct Settings {
    #[command(flatten)]
    pub storage: Storage,
    /// The address and port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    pub listen: String,

    /// The policy to start with [default: auto]
    #[arg(long, value_name = "NAME", help_heading = "The policy")]
    pub policy: Option<String>,
    /// One of its settings, as in alpha=0.5 or model=joint; repeat it for more
    #[arg(long, value_name = "NAME=VALUE", conflicts_with = "model", help_heading = "The policy")]
    pub set: Vec<String>,
    /// Start from a model that train or analyse saved
    #[arg(long, value_name = "FILE", help_heading = "The policy")]
    pub model: Option<PathBuf>,
    /// Let --policy or --model take the place of another model in the database
    #[arg(long, help_heading = "The policy")]
    pub replace_model: bool,
    /// The share of decisions made uniformly at random, so that the log can judge other policies [default: the model's, or 0.1]
    #[arg(long, value_name = "SHARE", help_heading = "The policy")]
    pub floor: Option<f64>,
    /// The least probability of an arm, whenever it is on offer; repeat it for more arms
    #[arg(long, value_name = "ARM=SHARE", value_parser = share, help_heading = "The policy")]
    pub min_share: Vec<(String, f64)>,
    /// Its greatest probability
    #[arg(long, value_name = "ARM=SHARE", value_parser = share, help_heading = "The policy")]
    pub max_share: Vec<(String, f64)>,
    /// What each position of a slate earns over the first, as in 1,0.5,0.25 [default: learnt]
    #[arg(long, value_name = "WEIGHTS", value_delimiter = ',', help_heading = "The policy")]
    pub position_weights: Vec<f64>,
    /// With a decision's id, it decides the draw [default: a random one, kept with the model]
    #[arg(long, value_name = "N", help_heading = "The policy")]
    pub seed: Option<u64>,

    /// How long a decision waits for its reward, as in 500ms, 30s, 10m, 2h or 1d
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = duration, help_heading = "Rewards")]
    pub reward_wait: Duration,
    /// What a decision earns if no reward comes
    #[arg(long, value_name = "NUMBER", default_value_t = 0.0, help_heading = "Rewards")]
    pub default_reward: f64,
    /// What it earns if several come
    #[arg(long, default_value = "first", help_heading = "Rewards")]
    pub rewards: Rewards,
    /// Refuse rewards whose size is above this
    #[arg(long, value_name = "NUMBER", default_value_t = 1e9, help_heading = "Rewards")]
    pub max_reward: f64,

    /// Delete decisions this long after they were made, once they are learnt [default: keep them]
    #[arg(long, value_name = "TIME", value_parser = duration, help_heading = "Limits")]
    pub retain: Option<Duration>,
    /// Answer 503 while so many decisions are not yet learnt
    #[arg(long, value_name = "N", default_value_t = 100_000_000, value_parser = clap::value_parser!(i64).range(1..), help_heading = "Limits")]
    pub max_pending: i64,
    /// Answer 503 to connections beyond so many
    #[arg(long, value_name = "N", default_value_t = 2048, value_parser = clap::value_parser!(u32).range(1..=1_000_000), help_heading = "Limits")]
    pub max_connections: u32,
    /// Beyond so many arms, forget those that have not been on offer for longest
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(10..=1_000_000), help_heading = "Limits")]
    pub max_arms: u32,
    /// The most features of a model that starts with no schema; each category counts as one
    #[arg(long, value_name = "N", default_value_t = 255, value_parser = clap::value_parser!(u16).range(1..4096), help_heading = "Limits")]
    pub max_features: u16,
}

pub fn duration(text: &str) -> std::result::Result<Duration, &'static str> {
    const UNITS: [(&str, f64); 7] =
        [("ms", 1e-3), ("s", 1.0), ("", 1.0), ("m", 60.0), ("min", 60.0), ("h", 3600.0), ("d", 86_400.0)];
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = UNITS.iter().find(|(name, _)| *name == &text[number.len()..]);
    let seconds = number.trim().parse::<f64>().ok().zip(unit).map(|(count, (_, each))| count * each);
    let seconds = seconds.filter(|seconds| (1e-3..=3.2e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a time from 1ms to 100 years, as in 500ms, 30s, 10m, 2h or 7d")
}

fn share(text: &str) -> std::result::Result<(String, f64), &'static str> {
    let entry = text.rsplit_once('=').and_then(|(arm, share)| Some((arm.to_owned(), share.trim().parse().ok()?)));
    let is_valid = |(arm, share): &(String, f64)| !arm.is_empty() && !arm.contains("=0") && (0.0..=1.0).contains(share);
    entry
        .filter(is_valid)
        .ok_or("write one arm and a share from 0 to 1, as in coupon=0.2, and repeat the flag for more")
}

impl Settings {
    pub fn check(&self) -> Result<()> {
        self.floor.map(|floor| Setting::Floor.check(floor)).transpose()?;
        if !(f64::MIN_POSITIVE..=1e20).contains(&self.max_reward) {
            refuse!("--max-reward must be above 0 and at most 1e20");
        }
        self.check_reward(self.default_reward).map_err(|failure| failure.within("--default-reward"))?;
        ShareLimits::new(&self.min_share, &self.max_share).map(drop)
    }

    pub fn check_reward(&self, reward: f64) -> Result<()> {
        if !(-self.max_reward..=self.max_reward).contains(&reward) {
            refuse!("the reward {reward:?} is beyond ±{:?}, which the server's --max-reward allows", self.max_reward);
        }
        Ok(())
    }

    /// The flags that decide what is chosen and learnt, each with a hash of its value that is never 0.
    pub fn digests(&self) -> [(&'static str, u32); 6] {
        let values = [
            ("--floor", to_value(self.floor)),
            ("--min-share", to_value(&self.min_share)),
            ("--max-share", to_value(&self.max_share)),
            ("--reward-wait", to_value(self.reward_wait)),
            ("--default-reward", to_value(self.default_reward)),
            ("--rewards", to_value(self.rewards == Rewards::Sum)),
        ];
        values.map(|(flag, value)| (flag, text::mixed(text::hash(&value.unwrap_or_default().to_string())) as u32 | 1))
    }

    pub fn aggregation(&self) -> Aggregation {
        if self.rewards == Rewards::Sum { Aggregation::Sum } else { Aggregation::First }
    }
}
