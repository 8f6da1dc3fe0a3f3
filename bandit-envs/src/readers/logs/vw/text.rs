//! Vowpal Wabbit's text lines: `label tag|namespace features |namespace features`.
//!
//! In `cb_adf` an event is an optional `shared` line, then one line per action. The chosen action's line
//! starts with `action:cost:probability`; its place counts, not its number.

use bandit_core::ArmId;
use bandit_core::encoder_parts::Term;
use bandit_core::limits::MAX_MAGNITUDE;

use super::{Block, MAX_ACTIONS, Syntax};
use crate::Error;
use crate::readers::quoted;
use crate::readers::source::Source;

/// Whether the words before a line's first bar look like Vowpal Wabbit's.
pub(in super::super) fn is_head(words: &[&str]) -> bool {
    let is_label =
        |word: &&str| word.split(':').count() == 3 && word.split(':').skip(1).all(|part| part.parse::<f64>().is_ok());
    words.is_empty() || words.iter().any(is_label)
}

/// The words of a line's label, and its features.
fn split(line: &str) -> Result<(Vec<&str>, &str), String> {
    let (head, features) = line.split_once('|').ok_or("the line has no `|`, so it is not in Vowpal Wabbit's format")?;
    let mut words: Vec<&str> = head.split_ascii_whitespace().collect();
    if let ["ccb" | "slates", "shared" | "action" | "slot", ..] = words[..] {
        let cure = "write each slot's decision as a cb_adf event of its own";
        return Err(format!("this is Vowpal Wabbit's {} format, which is not read; {cure}", words[0]));
    }
    // The last word is a tag if it touches the bar or starts with a quote.
    words.pop_if(|last| last.starts_with('\'') || (!head.ends_with([' ', '\t']) && *last != "shared"));
    Ok((words, features))
}

/// Splits `name:value` at its first colon. A value that is no number stays part of the name.
fn weighted(word: &str) -> Result<(&str, Option<f64>), String> {
    match word.split_once(':').map(|(name, value)| (name, value, fast_float2::parse::<f64, _>(value))) {
        None => Ok((word, Some(1.0))),
        Some((name, _, Ok(value))) if value.abs() <= MAX_MAGNITUDE => Ok((name, Some(value))),
        Some((.., Ok(_))) => Err(format!("the value of {} is not a number within ±1e30", quoted(word))),
        Some((_, "", _)) => Err(format!("the value of {} is missing", quoted(word))),
        Some(_) => Ok((word, None)),
    }
}

fn read_terms(text: &str) -> Result<Vec<Term>, String> {
    let mut terms = Vec::new();
    for section in text.split('|') {
        let (namespace, features) = section.split_once([' ', '\t']).unwrap_or((section, ""));
        let (namespace, scale) = weighted(namespace)?;
        let initial = namespace.chars().next().unwrap_or(' ');
        let mut anonymous = 0..;
        if namespace.len() > 1024 {
            return Err("a namespace's name is longer than the limit of 1024 bytes".into());
        }
        for word in features.split_ascii_whitespace() {
            let (name, value) = weighted(word)?;
            // Features with no name, as in `:0.5 :0.2`, are known by their place among such.
            let name = if name.is_empty() {
                format!("{namespace}^:{}", anonymous.next().unwrap_or(0u64))
            } else {
                format!("{namespace}^{name}")
            };
            // A namespace's weight does not apply to a category.
            terms.push(Term { name, initial, value: value.map_or(1.0, |value| scale.unwrap_or(1.0) * value) });
        }
    }
    Ok(terms)
}

/// The cost and the probability in a word of a label. A bare action has none.
pub(super) fn outcome(word: &str) -> Result<Option<(f64, f64)>, String> {
    match word.split(':').skip(1).map(|part| part.parse().ok()).collect::<Option<Vec<f64>>>().as_deref() {
        Some([]) => Ok(None),
        Some(&[cost, probability]) => Ok(Some((cost, probability))),
        _ => Err(format!("the label {} is not action:cost:probability", quoted(word))),
    }
}

pub(super) fn add_action(block: &mut Block, line: &str) -> Result<(), String> {
    let (label, features) = split(line)?;
    let terms = read_terms(features)?;
    block.count(&terms).map_err(|error| format!("{error} (events are separated by empty lines)"))?;
    if label.first() == Some(&"shared") {
        if block.shared.replace(terms).is_some() || !block.actions.is_empty() {
            return Err("a shared line must come first in its event; put an empty line before it".into());
        }
        return Ok(());
    }
    for word in label {
        outcome(word)?.map_or(Ok(()), |(cost, probability)| block.label(block.actions.len(), cost, probability))?;
    }
    block.actions.push(terms);
    Ok(())
}

pub(super) fn read_one_line(block: &mut Block, line: &str) -> Result<(), String> {
    let (label, features) = split(line)?;
    for word in &label {
        let action = word
            .split(':')
            .next()
            .and_then(|number| number.parse().ok())
            .filter(|number| (0..=MAX_ACTIONS).contains(number));
        let action = action.ok_or_else(|| {
            format!("in the one-line format an action is a number from 0 to {MAX_ACTIONS}, unlike {}; in cb_adf, events are separated by empty lines", quoted(word))
        })?;
        outcome(word)?.map_or(Ok(()), |(cost, probability)| block.label(action as usize, cost, probability))?;
        // One action with an outcome says nothing of the others, but one without is the only one allowed.
        if label.len() > 1 || block.outcome.is_none() {
            block.listed.push(ArmId(action));
        }
    }
    block.listed.sort_unstable();
    block.listed.dedup();
    block.shared = Some(read_terms(features)?);
    block.actions = vec![Vec::new()];
    Ok(())
}

/// In `cb_adf` one line of each block has a label. In the one-line format nearly every line has.
pub(super) fn syntax(source: &Source) -> Result<Syntax, Error> {
    let mut lines = source.lines()?;
    let mut seen = 0;
    let mut in_block = 0;
    let mut repeats = false;
    let mut is_all_labelled = true;
    let mut has_choice = false;
    while seen < 200 && lines.advance()? {
        let Ok((label, _)) = split(lines.text()) else {
            in_block = 0;
            continue;
        };
        if label.first() == Some(&"shared") {
            return Ok(Syntax::Adf);
        }
        let probability = label.iter().find_map(|word| outcome(word).ok()?).map(|(_, probability)| probability);
        seen += 1;
        in_block += usize::from(probability.is_some());
        repeats |= in_block > 1;
        is_all_labelled &= probability.is_some();
        has_choice |= probability.is_some_and(|probability| probability < 1.0) && !label[0].starts_with("0:");
    }
    Ok(if (has_choice && (repeats || is_all_labelled)) || (repeats && is_all_labelled) {
        Syntax::OneLine
    } else {
        Syntax::Adf
    })
}
