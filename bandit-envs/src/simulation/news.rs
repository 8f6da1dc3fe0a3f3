//! A simulated news log with a known truth, shaped like Yahoo!'s R6A.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::ops::ControlFlow;

use bandit_core::{ArmId, Model};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::dot;
use super::news_features::{ARTICLE_DIM, NewsFeatures, SIMULATED_START};
use crate::{Error, Event, Log, Outcome, Purpose, Seed, Shape, Skipped};

const FIRST_ARTICLE: u64 = 100_000;
/// As in R6A: a constant 1, then five memberships that add up to 1.
type Profile = [f64; ARTICLE_DIM];

/// The settings of a simulated news log.
///
/// Users and articles belong partly to five topics. An article's click rate is linear in the user's
/// features and averages about 4%. The oldest article leaves the pool as a new one enters.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct News {
    /// The number of visits: 100,000.
    pub events: u64,
    /// The number of articles on offer: 20.
    pub pool: usize,
    /// The number of visits between two new articles: 20,000.
    pub turnover: u64,
    /// The share of visits on which the logging policy shows the article closest to the user's
    /// topics. The default, 0, gives a uniform log.
    pub skew: f64,
}

impl Default for News {
    fn default() -> Self {
        Self { events: 100_000, pool: 20, turnover: 20_000, skew: 0.0 }
    }
}

struct Article {
    id: ArmId,
    profile: Profile,
    /// The click rate is `rates` · user.
    rates: Profile,
}

struct Visit<'a> {
    number: u64,
    user: Profile,
    pool: &'a [Article],
    pool_changed: bool,
    shown: usize,
    propensity: f64,
    click: bool,
}

fn draw_profile(rng: &mut ChaCha8Rng) -> Profile {
    let mut profile: Profile = std::array::from_fn(|_| (1.0 - rng.random::<f64>()).powi(6));
    let total: f64 = profile[1..].iter().sum();
    // Six decimals, so that a written log equals the one in memory.
    profile = profile.map(|value| (value / total * 1e6).round() / 1e6);
    profile[0] = 1.0;
    profile
}

fn draw_article(seed: Seed, number: u64) -> Article {
    let mut rng = seed.stream(Purpose::Instance);
    rng.set_word_pos(u128::from(number) << 10);
    let profile = draw_profile(&mut rng);
    let quality = (0.4 * rng.sample::<f64, _>(StandardNormal)).exp();
    let mut rates = profile.map(|topic| (0.037 * quality * (0.5 + 2.5 * topic)).min(0.9));
    rates[0] = 0.0;
    Article { id: ArmId(FIRST_ARTICLE.wrapping_add(number)), profile, rates }
}

fn push_profile(line: &mut String, profile: &Profile) {
    for (index, value) in profile.iter().enumerate().cycle().skip(1).take(ARTICLE_DIM) {
        _ = write!(line, " {}:{value:.6}", index + 1);
    }
}

impl News {
    fn check(&self) -> Result<(), bandit_core::Error> {
        use bandit_core::Error;
        Error::check("the number of events", self.events as f64, 1.0..=1e12, "from 1 to 1e12")?;
        Error::check("the pool's size", self.pool as f64, 1.0..=1e4, "from 1 to 10000")?;
        Error::check("the turnover", self.turnover as f64, 1.0.., "at least 1")?;
        Error::check("the skew", self.skew, 0.0..1.0, "at least 0 and below 1").map(drop)
    }

    fn visits<E>(&self, seed: Seed, mut visit: impl FnMut(&Visit<'_>) -> ControlFlow<E>) -> ControlFlow<E> {
        let mut contexts = seed.stream(Purpose::Contexts);
        let mut noise = seed.stream(Purpose::Noise);
        let mut pool: Vec<Article> = (0..self.pool as u64).map(|number| draw_article(seed, number)).collect();
        for number in 0..self.events {
            let pool_changed = number % self.turnover == 0;
            if pool_changed && number > 0 {
                pool.remove(0);
                pool.push(draw_article(seed, self.pool as u64 - 1 + number / self.turnover));
            }
            let user = draw_profile(&mut contexts);
            let mut shown = contexts.random_range(0..self.pool as u32) as usize;
            let mut propensity = (1.0 - self.skew) / self.pool as f64;
            if self.skew > 0.0 {
                let closeness = |index: &usize| dot(&pool[*index].profile, &user);
                let favourite = (0..self.pool).max_by(|a, b| closeness(a).total_cmp(&closeness(b))).unwrap_or(0);
                shown = if contexts.random::<f64>() < self.skew { favourite } else { shown };
                propensity += if shown == favourite { self.skew } else { 0.0 };
            }
            let click = noise.random::<f64>() < dot(&pool[shown].rates, &user);
            visit(&Visit { number, user, pool: &pool, pool_changed, shown, propensity, click })?;
        }
        ControlFlow::Continue(())
    }

    fn write_lines(
        &self,
        seed: Seed,
        out: &mut dyn Write,
        mut line: impl FnMut(&Visit<'_>, &mut String),
    ) -> io::Result<()> {
        let mut text = String::new();
        let failure = self.visits(seed, |visit| {
            text.clear();
            line(visit, &mut text);
            out.write_all(text.as_bytes()).map_or_else(ControlFlow::Break, ControlFlow::Continue)
        });
        failure.break_value().map_or(Ok(()), Err)
    }

    /// The truth: the weights that turn a user's six features into this article's click rate.
    pub fn click_weights(seed: Seed, article: ArmId) -> [f64; 6] {
        draw_article(seed, article.0.wrapping_sub(FIRST_ARTICLE)).rates
    }

    /// Writes the log in R6A format, with its clock in the year 2100, which marks it as simulated.
    pub fn write_r6a(&self, seed: Seed, out: &mut dyn Write) -> io::Result<()> {
        self.check().map_err(io::Error::other)?;
        if self.skew > 0.0 {
            return Err(io::Error::other("R6A has no propensities, so a skewed log must be written as a table"));
        }
        let mut pool = String::new();
        self.write_lines(seed, out, |visit, line| {
            if visit.pool_changed {
                pool.clear();
                for article in visit.pool {
                    _ = write!(pool, " |{}", article.id);
                    push_profile(&mut pool, &article.profile);
                }
            }
            let second = SIMULATED_START + visit.number / 50;
            let shown = visit.pool[visit.shown].id;
            _ = write!(line, "{second} {shown} {} |user", u8::from(visit.click));
            push_profile(line, &visit.user);
            _ = writeln!(line, "{pool}");
        })
    }

    /// Writes the log as CSV. The columns are `simulated_time`,
    /// `article`, `click`, `propensity`, `offered` and `user_1` to `user_6`.
    pub fn write_table(&self, seed: Seed, out: &mut dyn Write) -> io::Result<()> {
        self.check().map_err(io::Error::other)?;
        writeln!(out, "simulated_time,article,click,propensity,offered,user_1,user_2,user_3,user_4,user_5,user_6")?;
        let mut pool = String::new();
        self.write_lines(seed, out, |visit, line| {
            if visit.pool_changed {
                pool = visit.pool.iter().map(|article| article.id.to_string()).collect::<Vec<_>>().join(" ");
            }
            let second = SIMULATED_START + visit.number / 50;
            let shown = visit.pool[visit.shown].id;
            _ = write!(line, "{second},{shown},{},{},{pool}", u8::from(visit.click), visit.propensity);
            visit.user.iter().for_each(|value| _ = write!(line, ",{value}"));
            line.push('\n');
        })
    }

    /// Writes each article's [`click_weights`](Self::click_weights) as CSV.
    pub fn write_truth(&self, seed: Seed, out: &mut dyn Write) -> io::Result<()> {
        self.check().map_err(io::Error::other)?;
        writeln!(out, "simulated_article,user_1,user_2,user_3,user_4,user_5,user_6")?;
        (0..self.pool as u64 + (self.events - 1) / self.turnover).try_for_each(|number| {
            let article = draw_article(seed, number);
            writeln!(out, "{},{}", article.id, article.rates.map(|rate| rate.to_string()).join(","))
        })
    }

    /// The log without a file, with the features that `model` takes from an R6A log.
    pub fn log(&self, model: Model) -> Result<NewsLog, Error> {
        self.check()?;
        Ok(NewsLog { news: *self, features: NewsFeatures::for_model(model) })
    }
}

/// A [`News`] log that is generated as it is read.
#[derive(Debug, Clone)]
pub struct NewsLog {
    news: News,
    features: NewsFeatures,
}

impl Log for NewsLog {
    fn shape(&self) -> Shape {
        Shape {
            events: Some(self.news.events),
            simulated: true,
            uniform: self.news.skew == 0.0,
            ..self.features.shape(ARTICLE_DIM)
        }
    }

    fn scan(&self, seed: Seed, visit: &mut dyn FnMut(&Event<'_>) -> ControlFlow<()>) -> Result<Skipped, Error> {
        let mut arms = Vec::new();
        let mut articles = Vec::new();
        let mut contexts = Vec::new();
        let stop = self.news.visits(seed, |&Visit { user, pool, pool_changed, shown, propensity, click, .. }| {
            if pool_changed {
                arms = pool.iter().map(|article| article.id).collect();
                articles = pool.iter().flat_map(|article| article.profile).collect();
            }
            let outcome =
                Outcome::Logged { index: shown, reward: f64::from(u8::from(click)), propensity: Some(propensity) };
            let round = self.features.round(&arms, &user, &articles, &mut contexts);
            match round.and_then(|round| Event::new(round, outcome)) {
                Ok(event) => visit(&event).map_break(Ok),
                Err(error) => ControlFlow::Break(Err(error)),
            }
        });
        stop.break_value().transpose()?;
        Ok(Skipped::default())
    }
}
