//! Yahoo!'s Today Module logs, R6A and R6B.
//!
//! A line is `TIME SHOWN CLICK |user FEATURES |ARTICLE FEATURES |…`. In R6A users and articles have six
//! `index:value` features. In R6B a user has a list of binary features and articles have none.

use bandit_core::limits::MAX_MAGNITUDE;
use bandit_core::{ArmId, Model};

use super::Visitor;
use crate::readers::quoted;
use crate::readers::source::Source;
use crate::simulation::news_features::{ARTICLE_DIM, NewsFeatures, SIMULATED_START};
use crate::{Error, Event, Log, Outcome, Seed, Shape, SkipKind, Skipped};

const R6B_DIM: usize = 136;

pub(super) struct Yahoo {
    sources: Vec<Source>,
    /// R6B.
    binary: bool,
    simulated: bool,
    features: NewsFeatures,
}

fn article_id(word: &str) -> Option<ArmId> {
    word.strip_prefix("id-").unwrap_or(word).parse().ok().map(ArmId)
}

/// Fills `out` from `index:value` words, or from bare indices if `binary`. Fails if there are none.
fn read_features<'a>(words: impl Iterator<Item = &'a str>, binary: bool, out: &mut [f64]) -> Option<()> {
    out.fill(0.0);
    let mut any = None;
    for word in words {
        let (index, value) = match word.bytes().position(|byte| byte == b':') {
            None if binary => (word, 1.0),
            Some(at) if !binary => (&word[..at], fast_float2::parse::<f64, _>(&word[at + 1..]).ok()?),
            _ => return None,
        };
        *out.get_mut(index.parse::<usize>().ok()?.checked_sub(1)?)? =
            (value.abs() <= MAX_MAGNITUDE).then_some(value)?;
        any = Some(());
    }
    any
}

/// The articles on offer. Most lines repeat the pool of the line before, so it is parsed only when
/// its text changes.
#[derive(Default)]
struct Pool {
    text: String,
    arms: Vec<ArmId>,
    features: Vec<f64>,
    unreadable: Vec<String>,
}

impl Pool {
    fn read(&mut self, text: &str, binary: bool) {
        if text == self.text {
            return;
        }
        text.clone_into(&mut self.text);
        self.arms.clear();
        self.features.clear();
        self.unreadable.clear();
        let mut features = [0.0; ARTICLE_DIM];
        for section in text.split('|') {
            let mut words = section.split_ascii_whitespace();
            let Some(name) = words.next() else { continue };
            match article_id(name).filter(|_| binary || read_features(words, false, &mut features).is_some()) {
                Some(id) => {
                    self.arms.push(id);
                    self.features.extend(features);
                }
                None => self.unreadable.push(quoted(name)),
            }
        }
    }
}

impl Yahoo {
    pub fn open(sources: &[Source], model: Model) -> Result<Self, Error> {
        let mut lines = sources[0].lines()?;
        while lines.advance()? {
            let Some((head, user)) = lines.text().split_once("|user") else { continue };
            let binary = !user.contains(':');
            if binary && model == Model::Joint {
                return Err(lines.error(
                    "R6B articles have no features, so the joint model cannot tell them apart; use --model disjoint",
                ));
            }
            let features = if binary { NewsFeatures::User } else { NewsFeatures::for_model(model) };
            let second = head.split_ascii_whitespace().next().and_then(|word| word.parse().ok());
            let simulated = second.is_some_and(|second| (SIMULATED_START..2 * SIMULATED_START).contains(&second));
            return Ok(Self { sources: sources.to_vec(), binary, simulated, features });
        }
        Err(sources[0].error(None, "no line has a |user section, so this is not a Yahoo! R6A or R6B log"))
    }

    pub fn description(&self) -> String {
        let context = match self.features {
            NewsFeatures::User => "the user's features",
            NewsFeatures::OuterProduct => "the outer product of the user's and the article's features",
            NewsFeatures::Both => "the outer product of the user's and the article's features, then the user's",
        };
        format!("Yahoo! {} format; the context is {context}", if self.binary { "R6B" } else { "R6A" })
    }

    fn user_dim(&self) -> usize {
        if self.binary { R6B_DIM } else { ARTICLE_DIM }
    }

    /// Fills `user` and `pool` from a line, and returns its outcome or what is wrong with it.
    fn read(&self, line: &str, user: &mut [f64], pool: &mut Pool) -> Result<Outcome, &'static str> {
        let mut sections = line.splitn(3, '|');
        let (Some(head), Some(visitor), Some(articles)) = (sections.next(), sections.next(), sections.next()) else {
            return Err("it lacks a user or articles");
        };
        let mut head = head.split_ascii_whitespace().skip(1);
        let (Some(shown), Some(click @ ("0" | "1")), None) =
            (head.next().and_then(article_id), head.next(), head.next())
        else {
            return Err("it does not start with a time, an article and a click of 0 or 1");
        };
        let words = visitor.strip_prefix("user").map(str::split_ascii_whitespace);
        words.and_then(|words| read_features(words, self.binary, user)).ok_or("the user's features are unreadable")?;
        pool.read(articles, self.binary);
        let index = pool
            .arms
            .iter()
            .position(|&arm| arm == shown)
            .ok_or("the article shown is not a readable one of the pool")?;
        // The logs are uniform by design.
        let propensity = Some(1.0 / pool.arms.len() as f64);
        Ok(Outcome::Logged { index, reward: f64::from(u8::from(click == "1")), propensity })
    }
}

impl Log for Yahoo {
    fn shape(&self) -> Shape {
        Shape { simulated: self.simulated, uniform: true, ..self.features.shape(self.user_dim()) }
    }

    fn scan(&self, _: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        let mut skipped = Skipped::default();
        let mut pool = Pool::default();
        let mut user = vec![0.0; self.user_dim()];
        let mut contexts = Vec::new();
        for source in &self.sources {
            let mut lines = source.lines()?;
            let mut events = 0u64;
            let mut first_problem = None;
            while lines.advance()? {
                let line = lines.text().trim_start();
                if line.is_empty() || line.starts_with('#') {
                    continue;
                }
                let event = self.read(line, &mut user, &mut pool).map_err(String::from).and_then(|outcome| {
                    let round = self.features.round(&pool.arms, &user, &pool.features, &mut contexts);
                    round.and_then(|round| Event::new(round, outcome)).map_err(|error| error.to_string())
                });
                match event {
                    Ok(event) => {
                        for name in &pool.unreadable {
                            skipped.add(SkipKind::UnreadableArticle, || {
                                lines.error(format!("{name} has unreadable features")).to_string()
                            });
                        }
                        events += 1;
                        if visit(&event).is_break() {
                            return Ok(skipped);
                        }
                    }
                    Err(problem) => {
                        skipped.add(SkipKind::UnreadableLine, || lines.error(&problem).to_string());
                        first_problem
                            .get_or_insert_with(|| lines.error(format!("{problem}, and no other line is readable")));
                    }
                }
            }
            if events == 0 {
                return Err(first_problem.unwrap_or_else(|| source.error(None, "the file has no events")));
            }
        }
        Ok(skipped)
    }
}
