//! Vowpal Wabbit's JSON for decision logs. An object's key is a namespace, and `_multi` lists the actions.

use bandit_core::encoder_parts::Term;
use bandit_core::limits::MAX_MAGNITUDE;
use serde_json::{Map, Value};

use super::Block;
use crate::readers::quoted;

type Object = Map<String, Value>;

fn push(terms: &mut Vec<Term>, namespace: &str, name: impl std::fmt::Display, value: f64) -> Result<(), String> {
    let name = format!("{namespace}^{name}");
    if value.abs() > MAX_MAGNITUDE || namespace.len() > 1024 {
        return Err(format!(
            "the value of {} is not within ±1e30, or its namespace is longer than 1024 bytes",
            quoted(&name)
        ));
    }
    terms.push(Term { name, initial: namespace.chars().next().unwrap_or(' '), value });
    Ok(())
}

/// The parser's own limit on nesting bounds this recursion.
fn add_object(object: &Object, namespace: &str, terms: &mut Vec<Term>) -> Result<(), String> {
    for (key, value) in object {
        match value {
            Value::String(text) if key == "_text" => {
                text.split_whitespace().try_for_each(|word| push(terms, namespace, word, 1.0))?
            }
            _ if key.starts_with('_') => {}
            Value::Null | Value::Bool(false) => {}
            Value::Bool(true) => push(terms, namespace, key, 1.0)?,
            Value::Number(number) => push(terms, namespace, key, number.as_f64().unwrap_or_default())?,
            Value::String(text) => push(terms, namespace, format_args!("{key}:{text}"), 1.0)?,
            Value::Object(inner) => add_object(inner, key, terms)?,
            Value::Array(items) => {
                let mut place = 0..;
                for item in items {
                    match (item, item.as_f64()) {
                        (Value::Object(inner), _) => add_object(inner, key, terms)?,
                        (_, Some(number)) => {
                            push(terms, key, format_args!(":{}", place.next().unwrap_or(0u64)), number)?
                        }
                        (Value::Null, _) => {}
                        _ => return Err(format!("the array {} may hold only numbers and objects", quoted(key))),
                    }
                }
            }
        }
    }
    Ok(())
}

pub(super) fn read(block: &mut Block, line: &str) -> Result<(), String> {
    let Ok(event) = serde_json::from_str::<Object>(line) else {
        block.is_junk = true;
        return Ok(());
    };
    // Vowpal Wabbit takes the keys of a label in any case.
    let get = |key: &str| {
        event.get(key).or_else(|| event.iter().find(|(own, _)| own.eq_ignore_ascii_case(key)).map(|(_, value)| value))
    };
    // Plain `--json` has the context at the top.
    let context = event.get("c").and_then(Value::as_object).filter(|_| !event.contains_key("_multi")).unwrap_or(&event);
    if context.contains_key("_slots") || event.contains_key("_outcomes") {
        return Err("this is Vowpal Wabbit's ccb or slates format, which is not read; write each slot's decision as an event of its own".into());
    }
    let Some(actions) = context.get("_multi").and_then(Value::as_array) else {
        // Such as a late reward that was never joined to its decision.
        return if get("_label_cost").is_some() {
            Err("the event has no `_multi` list of actions".into())
        } else {
            Ok(())
        };
    };
    let features = |object: &Object| {
        let mut terms = Vec::new();
        add_object(object, "", &mut terms).map(|()| terms)
    };
    block.shared = Some(features(context)?);
    for action in actions {
        let terms = features(action.as_object().ok_or("an action in `_multi` is not an object")?)?;
        block.count(&terms)?;
        block.actions.push(terms);
    }
    let number =
        |key: &str| get(key).map(|value| value.as_f64().ok_or_else(|| format!("`{key}` is not a number"))).transpose();
    let (Some(cost), false) = (number("_label_cost")?, event.get("_skipLearn") == Some(&Value::Bool(true))) else {
        return Ok(());
    };
    block.dropped = number("pdrop")?.unwrap_or(0.0);
    if !(0.0..1.0).contains(&block.dropped) {
        return Err(format!("`pdrop` is {}; it must be at least 0 and below 1", block.dropped));
    }
    let probability = number("_label_probability")?.or_else(|| event.get("p")?.get(0)?.as_f64());
    let index = number("_labelIndex")?.or(number("_label_Action")?.map(|action| action - 1.0));
    match (index.filter(|index| index.fract() == 0.0 && (0.0..actions.len() as f64).contains(index)), probability) {
        (Some(index), Some(probability)) => block.label(index as usize, cost, probability),
        (None, _) => Err(format!("`_labelIndex` must be the place of one of the {} actions, from 0", actions.len())),
        (_, None) => Err("the event has a cost but no `_label_probability`".into()),
    }
}
