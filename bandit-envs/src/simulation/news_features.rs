//! The contexts of a news log, simulated or Yahoo!'s.

use bandit_core::{ArmId, Model, Round};

use crate::Shape;

/// The features of an R6A user or article.
pub(crate) const ARTICLE_DIM: usize = 6;
/// The first second of the year 2100. R6A has no room for a comment, so simulated logs start here.
pub(crate) const SIMULATED_START: u64 = 4_102_444_800;

/// Which context is made of a user and an article.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum NewsFeatures {
    User,
    OuterProduct,
    /// The outer product, then the user.
    Both,
}

impl NewsFeatures {
    pub fn for_model(model: Model) -> Self {
        match model {
            Model::Joint => Self::OuterProduct,
            Model::Hybrid { .. } => Self::Both,
            _ => Self::User,
        }
    }

    pub fn shape(self, user: usize) -> Shape {
        let product = user * ARTICLE_DIM;
        match self {
            Self::User => Shape::new(user, true),
            Self::OuterProduct => Shape::new(product, false),
            Self::Both => {
                Shape { hybrid: Model::Hybrid { shared: product, per_arm: user }, ..Shape::new(product + user, false) }
            }
        }
    }

    pub fn round<'a>(
        self,
        arms: &'a [ArmId],
        user: &'a [f64],
        articles: &[f64],
        contexts: &'a mut Vec<f64>,
    ) -> Result<Round<'a>, bandit_core::Error> {
        if self == Self::User {
            return Round::shared(arms, user, 1.0);
        }
        contexts.clear();
        for article in articles.as_chunks::<ARTICLE_DIM>().0 {
            user.iter().for_each(|u| contexts.extend(article.map(|a| u * a)));
            if self == Self::Both {
                contexts.extend_from_slice(user);
            }
        }
        Round::per_arm(arms, contexts, 1.0)
    }
}
