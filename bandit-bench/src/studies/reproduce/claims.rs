//! The paper's claims, and verdicts computed from our intervals.

use serde::Serialize;

use crate::Results;
use crate::report::Table;
use crate::report::results::Panel;
use crate::report::stats;
use bandit_eval::Interval;

/// One of Figure 1's four ratios of actual regret.
pub(super) struct Headline {
    id: &'static str,
    words: &'static str,
    panel: usize,
    pub top: &'static str,
    pub bottom: &'static str,
    pub paper: f64,
    /// The family whose colour it takes in a plot.
    pub colour: &'static str,
}

/// The paper gives no number of runs. It is taken to be this, the most that is usual, which allows it the least error.
pub(super) const PAPER_RUNS: f64 = 100.0;

const ADA: &str = "ada-linucb";
const SINGLE: &str = "ada-linucb, one threshold";
const LINUCB: &str = "linucb";
const MULTIPLY: &str = "linucb-multiply";

#[rustfmt::skip]
pub(super) const HEADLINES: [Headline; 4] = [
    Headline { id: "binary-vs-extracted", panel: 0, top: ADA, bottom: LINUCB, paper: 0.176, colour: LINUCB,
        words: "Binary load: AdaLinUCB's regret over LinUCB's" },
    Headline { id: "binary-vs-multiply", panel: 0, top: ADA, bottom: MULTIPLY, paper: 0.103, colour: MULTIPLY,
        words: "Binary load: AdaLinUCB's regret over LinUCBMultiply's" },
    Headline { id: "beta-vs-extracted", panel: 1, top: ADA, bottom: LINUCB, paper: 0.582, colour: LINUCB,
        words: "Beta load: AdaLinUCB's regret over LinUCB's" },
    Headline { id: "beta-single-vs-extracted", panel: 1, top: SINGLE, bottom: LINUCB, paper: 0.714, colour: ADA,
        words: "Beta load: the regret with one threshold over LinUCB's" },
];

#[derive(Debug, Clone, Copy)]
enum Test {
    Equals(f64),
    /// The paper's own lower limit.
    AtLeast(f64),
    /// Our reading of a claim in words.
    Between(f64, f64),
}

impl Test {
    /// `widening` is the factor by which the paper's own sampling error widens our interval.
    fn verdict(self, interval: Interval, widening: f64) -> &'static str {
        let Some((low, high)) = interval.low.zip(interval.high) else { return "too few runs to tell" };
        let (least, most) = match self {
            Self::Equals(paper) if interval.contains(paper) && !interval.contains(1.0) => return "agrees",
            Self::Equals(_) if interval.contains(1.0) => return "inconclusive",
            Self::Equals(paper)
                if (widening * (low - interval.value)..=widening * (high - interval.value))
                    .contains(&(paper - interval.value)) =>
            {
                return "agrees";
            }
            Self::Equals(paper) if (paper < 1.0) == (high < 1.0) => return "same direction, other size",
            Self::Equals(_) => return "contradicted",
            Self::AtLeast(least) => (least, f64::INFINITY),
            Self::Between(least, most) => (least, most),
        };
        match (least <= low && high <= most, high < least || most < low) {
            (true, _) => "holds",
            (_, true) => "contradicted",
            _ => "inconclusive",
        }
    }

    fn words(self) -> String {
        match self {
            Self::Equals(paper) => paper.to_string(),
            Self::AtLeast(least) => format!("at least {least}"),
            Self::Between(0.0, most) => format!("in words (below {most})"),
            Self::Between(least, f64::INFINITY) => format!("in words (above {least})"),
            Self::Between(least, most) => format!("in words ({least} to {most})"),
        }
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Claim {
    id: &'static str,
    claim: &'static str,
    paper: Option<f64>,
    measured: Option<f64>,
    low: Option<f64>,
    high: Option<f64>,
    /// Ours over the paper's, less 1.
    relative_difference: Option<f64>,
    verdict: &'static str,
    /// What is simulated in the data behind our figure.
    provenance: Option<String>,
    #[serde(skip)]
    test: Test,
}

impl Claim {
    fn new(id: &'static str, claim: &'static str, test: Test, ours: Option<Interval>, panel: &Panel) -> Self {
        Self {
            id,
            claim,
            paper: if let Test::Equals(paper) | Test::AtLeast(paper) = test { Some(paper) } else { None },
            measured: ours.map(|ours| ours.value),
            low: ours.and_then(|ours| ours.low),
            high: ours.and_then(|ours| ours.high),
            relative_difference: if let Test::Equals(paper) = test {
                ours.map(|ours| ours.value / paper - 1.0)
            } else {
                None
            },
            verdict: ours.map_or("not checked", |ours| {
                test.verdict(ours, if panel.runs() > 1 { (1.0 + panel.runs() as f64 / PAPER_RUNS).sqrt() } else { 1.0 })
            }),
            provenance: panel.provenance.clone(),
            test,
        }
    }
}

fn ratio(panel: &Panel, top: &str, bottom: &str) -> Option<Interval> {
    panel.ratio(panel.find(top)?, panel.find(bottom)?)
}

fn largest(ratios: impl Iterator<Item = Option<Interval>>) -> Option<Interval> {
    ratios.flatten().max_by(|a, b| a.value.total_cmp(&b.value))
}

/// The claims that these figures bear on. Without Yahoo! files, its two get no figure of ours.
pub(super) fn judge(results: &[Results], kernel_cost: Option<Interval>, no_yahoo_files: bool) -> Vec<Claim> {
    let panels =
        |name: &str| results.iter().find(|results| results.name == name).map_or(&[][..], |results| &results.panels);
    let mut claims = Vec::new();
    if let figure @ [_, beta] = panels("fig1") {
        claims.extend(HEADLINES.iter().map(|Headline { id, words, panel, top, bottom, paper, .. }| {
            Claim::new(id, words, Test::Equals(*paper), ratio(&figure[*panel], top, bottom), &figure[*panel])
        }));
        let words = "E-AdaLinUCB is close to AdaLinUCB: its regret over AdaLinUCB's, Beta load";
        claims.push(Claim::new("e-ada-close", words, Test::Between(0.8, 1.25), ratio(beta, "e-ada-linucb", ADA), beta));
    }
    if let [news] = panels("fig2") {
        for (id, words, rival, paper) in [
            ("yahoo-vs-extracted", "Yahoo!: AdaLinUCB's reward over LinUCB's", LINUCB, 1.17),
            ("yahoo-vs-random", "Yahoo!: AdaLinUCB's reward over a random policy's", "random", 1.408),
        ] {
            let mut claim =
                Claim::new(id, words, Test::Equals(paper), ratio(news, ADA, rival).filter(|_| !no_yahoo_files), news);
            if news.provenance.as_deref() == Some("simulated") {
                claim.verdict = "not checked";
            }
            claims.push(claim);
        }
    }
    if let figure @ [first, ..] = panels("fig3") {
        let words = "AdaLinUCB beats LinUCB at every ρ: the largest ratio of their regrets in Figure 3";
        let ours = largest(figure.iter().map(|panel| ratio(panel, ADA, LINUCB)));
        claims.push(Claim::new("every-rho", words, Test::Between(0.0, 1.0), ours, first));
    }
    if let (lower @ [first, ..], upper @ [_, ..]) = (panels("fig5"), panels("fig6")) {
        let settings = || lower.iter().chain(upper).filter_map(|panel| panel.find(ADA));
        let ours = largest(settings().flat_map(|a| settings().map(move |b| first.ratio(a, b))));
        let words = "The thresholds matter little: AdaLinUCB's worst regret over its best in Figures 5 and 6";
        claims.push(Claim::new("thresholds-matter-little", words, Test::Between(0.0, 1.25), ours, first));
    }
    if let figure @ [first, ..] = panels("fig7") {
        let words = "AdaLinUCB beats KernelUCB: the largest ratio of their regrets in Figure 7";
        let ours = largest(figure.iter().map(|panel| ratio(panel, ADA, "kernel-ucb")));
        claims.push(Claim::new("kernel-regret", words, Test::Between(0.0, 1.0), ours, first));
        let words = "Exact KernelUCB's cost over AdaLinUCB's in 10,000 slots of Beta load; ours counts multiply-adds, not seconds";
        claims.push(Claim::new("kernel-time", words, Test::AtLeast(70.0), kernel_cost, first));
    }
    let combine = [
        ("combine-worse-binary", "LinUCBCombine is much worse: its regret over LinUCB's, binary load"),
        ("combine-worse-beta", "LinUCBCombine is much worse: its regret over LinUCB's, Beta load"),
    ];
    for ((id, words), panel) in combine.into_iter().zip(panels("combine")) {
        claims.push(Claim::new(
            id,
            words,
            Test::Between(1.5, f64::INFINITY),
            ratio(panel, "linucb-combine", LINUCB),
            panel,
        ));
    }
    claims
}

/// What the claims come to, in a few sentences.
pub(super) fn findings(claims: &[Claim]) -> Vec<String> {
    let measured =
        |id: &str| claims.iter().find(|claim| claim.id == id).and_then(|claim| claim.measured.zip(claim.paper));
    let mut sentences = Vec::new();
    if let Some(((binary, paper_binary), (beta, paper_beta))) = measured(HEADLINES[0].id).zip(measured(HEADLINES[2].id))
    {
        let headlines = || claims.iter().filter(|claim| HEADLINES.iter().any(|headline| headline.id == claim.id));
        let furthest = headlines()
            .filter_map(|claim| claim.relative_difference)
            .fold(0.0, |most, difference| difference.abs().max(most));
        let agreeing = headlines().filter(|claim| claim.verdict == "agrees").count();
        sentences.push(format!(
            "In simulation AdaLinUCB has {binary:.3} times LinUCB's regret under a binary load and {beta:.3} times under a Beta load; the paper \
             says {paper_binary} and {paper_beta}. Its four ratios are within {:.0}% of ours, and {agreeing} of them within sampling error.",
            (100.0 * furthest).ceil()
        ));
    }
    let others = || claims.iter().filter(|claim| HEADLINES.iter().all(|headline| headline.id != claim.id));
    let count = |verdicts: &[&str]| others().filter(|claim| verdicts.contains(&claim.verdict)).count();
    let held = count(&["holds", "agrees"]);
    let refuted = count(&["contradicted"]);
    let unchecked = count(&["not checked"]);
    let all = others().count();
    if all > 0 {
        let open = all - held - refuted - unchecked;
        sentences.push(format!("Its other claims: {held} upheld, {refuted} contradicted, {open} not settled, and {unchecked} not checked for want of its data."));
    }
    let against = others().filter(|claim| claim.verdict == "contradicted");
    sentences.extend(against.filter_map(|claim| {
        let (said, measure) = claim.claim.split_once(": ").unwrap_or((claim.claim, "it"));
        let value = claim.measured?;
        Some(format!("Our runs contradict the claim “{said}”. They give {value:.2} for {measure}."))
    }));
    sentences
}

/// The claims by id, or in words for the page.
pub(super) fn table(claims: &[Claim], in_words: bool) -> Table {
    let mut table = Table::new(
        "The paper's figures and ours",
        ["claim", "paper", "ours [95% interval]", "difference", "verdict", "our data"],
    );
    for claim in claims {
        let ours = claim.measured.map(|value| Interval::between(value, claim.low, claim.high));
        let data = claim.provenance.clone().unwrap_or_else(|| "real".into());
        table.push([
            if in_words { claim.claim } else { claim.id }.into(),
            claim.test.words(),
            stats::cell(ours),
            claim.relative_difference.map_or("–".into(), |difference| format!("{:+.1}%", 100.0 * difference)),
            claim.verdict.into(),
            data,
        ]);
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn verdicts_follow_the_interval() {
        for (test, value, margin, verdict) in [
            (Test::Equals(0.5), 0.52, 0.05, "agrees"),
            (Test::Equals(0.5), 0.56, 0.05, "agrees"),
            (Test::Equals(0.5), 0.58, 0.05, "same direction, other size"),
            (Test::Equals(0.5), 0.7, 0.05, "same direction, other size"),
            (Test::Equals(0.5), 0.7, 0.4, "inconclusive"),
            (Test::Equals(0.5), 1.3, 0.1, "contradicted"),
            (Test::Equals(1.2), 0.8, 0.1, "contradicted"),
            (Test::Equals(0.5), 0.5, f64::NAN, "too few runs to tell"),
            (Test::AtLeast(70.0), 90.0, 5.0, "holds"),
            (Test::AtLeast(70.0), 72.0, 5.0, "inconclusive"),
            (Test::Between(0.8, 1.25), 1.5, 0.1, "contradicted"),
        ] {
            assert_eq!(test.verdict(Interval::around(value, margin), 2f64.sqrt()), verdict, "{test:?} at {value}");
        }
    }
}
