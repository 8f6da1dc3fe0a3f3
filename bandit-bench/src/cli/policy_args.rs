//! The flags that choose and set policies. Names and numbers come from the catalogue.

use bandit_policies::{Kernel, PolicyKind, PolicySpec, Setting, Sharing, Ties};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgMatches, Command, FromArgMatches};

use super::log_args::one_of;
use crate::Error;
use crate::error::Result;
use bandit_eval::policy::{built_in, numbers_and_switches};

pub(super) const USUAL: [&str; 3] = ["linucb", "ada-linucb", "auto"];

pub(super) fn policy_name() -> impl TypedValueParser<Value = &'static PolicyKind> {
    let value = |kind: &PolicyKind| PossibleValue::new(kind.name()).aliases(kind.aliases()).help(kind.summary());
    PossibleValuesParser::new(PolicyKind::all().iter().map(value)).try_map(|name| PolicyKind::named(&name))
}

fn flag(setting: Setting) -> String {
    setting.name().replace('_', "-")
}

/// The numeric settings that were given.
struct Numbers(Vec<(Setting, f64)>);

impl clap::Args for Numbers {
    fn augment_args(command: Command) -> Command {
        command.args(numbers_and_switches().map(|setting| {
            let arg = Arg::new(setting.name()).long(flag(setting));
            if setting.is_switch() {
                let values = [PossibleValue::new("on").alias("true"), PossibleValue::new("off").alias("false")];
                let is_on = |word: String| ["on", "true"].contains(&word.to_lowercase().as_str());
                let parser = PossibleValuesParser::new(values).map(move |word| f64::from(u8::from(is_on(word))));
                let arg = arg.value_name("on|off").value_parser(parser).ignore_case(true).hide_possible_values(true);
                return arg.help(format!("{} [default: on]", setting.help()));
            }
            let default = built_in("linucb").get(setting).map(|value| format!(" [default: {value}]"));
            let arg = arg.value_name("NUMBER").value_parser(clap::value_parser!(f64));
            let arg = arg.help(format!("{}{}", setting.help(), default.unwrap_or_default()));
            match setting {
                Setting::Low => arg.conflicts_with(Setting::LowShare.name()),
                Setting::High => arg.conflicts_with(Setting::HighShare.name()),
                _ => arg,
            }
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Numbers {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(
            numbers_and_switches().filter_map(|setting| Some((setting, *matches.get_one(setting.name())?))).collect(),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|numbers| *self = numbers)
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum KernelName {
    Gaussian,
    Laplacian,
    Polynomial,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Policies")]
pub(super) struct PolicyArgs {
    /// A policy to run; repeat it for more [default: linucb, ada-linucb, auto; to train, auto; to analyse, auto and auto-kernel]
    #[arg(long = "policy", value_name = "NAME", value_delimiter = ',', value_parser = policy_name())]
    pub names: Vec<&'static PolicyKind>,
    /// Which coefficients the arms share [default: disjoint; joint for Vowpal Wabbit's actions with features; hybrid with --arm-table]
    #[arg(long, value_parser = one_of(&[("disjoint", Sharing::Disjoint), ("joint", Sharing::Joint), ("hybrid", Sharing::Hybrid)]))]
    pub model: Option<Sharing>,
    #[command(flatten)]
    numbers: Numbers,
    #[arg(long, help = Setting::Ties.help(), default_value = "first", value_parser = one_of(&[("first", Ties::First), ("random", Ties::Random)]))]
    ties: Ties,
    #[arg(long, help = Setting::Kernel.help(), default_value = "gaussian")]
    kernel: KernelName,
    /// γ of the Gaussian and Laplacian kernels
    #[arg(long, default_value_t = 2.0)]
    gamma: f64,
    /// The degree of the polynomial kernel (x·y + 1)^degree
    #[arg(long, default_value_t = 2)]
    degree: u32,
}

impl PolicyArgs {
    /// What the flags set, for every policy. They are checked, also those that no chosen policy has.
    pub fn settings(&self) -> Result<PolicySpec> {
        let mut spec = built_in("linucb");
        for &(setting, value) in &self.numbers.0 {
            spec.set(setting, value).map_err(|error| match error.to_string() {
                words if words.starts_with(setting.name()) => Error::Invalid(format!("--{words}")),
                words => Error::Invalid(format!("--{}: {words}", flag(setting))),
            })?;
        }
        let low = spec.low.unwrap_or(0.0);
        bandit_policies::Thresholds::new(low, spec.high.unwrap_or(low))?;
        (spec.model, spec.ties) = (self.model.unwrap_or_default(), self.ties);
        spec.kernel = match self.kernel {
            KernelName::Gaussian => Kernel::Gaussian { gamma: self.gamma },
            KernelName::Laplacian => Kernel::Laplacian { gamma: self.gamma },
            KernelName::Polynomial => Kernel::Polynomial { degree: self.degree, offset: 1.0 },
        };
        Ok(spec)
    }

    /// The policies named, each once, or else these.
    pub fn names_or(&self, defaults: &[&str]) -> Vec<&'static PolicyKind> {
        let defaults: Vec<_> = defaults.iter().map(|name| built_in(name).policy).collect();
        let all = if self.names.is_empty() { &defaults[..] } else { &self.names };
        all.iter().enumerate().filter(|&(index, name)| !all[..index].contains(name)).map(|(_, &name)| name).collect()
    }

    pub fn spec(&self, policy: &'static PolicyKind, model: Sharing) -> Result<PolicySpec> {
        let mut spec = self.settings()?;
        (spec.policy, spec.model) = (policy, model);
        Ok(spec)
    }

    /// A warning for each flag that none of these policies has.
    pub fn unused(&self, policies: &[&'static PolicyKind]) -> impl Iterator<Item = String> {
        let unused = self
            .numbers
            .0
            .iter()
            .filter(|(setting, _)| !policies.is_empty() && !policies.iter().any(|policy| policy.has(*setting)));
        unused.map(|(setting, _)| format!("--{} has no effect on the policies that are run", flag(*setting)))
    }

    /// Whether any flag sets a policy otherwise than by default.
    pub fn has_settings(&self) -> bool {
        self.model.is_some() || self.settings().is_ok_and(|spec| spec != built_in("linucb"))
    }
}
