//! Opening a table as a log: its roles, its survey, its arms and its features.

use bandit_core::Model;
use bandit_core::encoder_parts::{Columns, Reader};
use bandit_core::limits::{MAX_ARMS, MAX_DIM};
use rustc_hash::FxHashSet;

use super::arms::{ArmNames, number_arms};
use super::cells::{Cells, column_of};
use super::delimited::{Delimited, listed_arms};
use super::features::{self, Remarks};
use super::roles::Roles;
use super::{Opening, Request, arm_table, export, targeting};
use crate::readers::table::{Clock, Column, Keep, Kind, Survey, Table, folded, number};
use crate::{Decimal, Dialect, Error, LogOptions, Missing, Shape};

/// With more arms than this, and fewer than two rows for each, the arms are taken for ids.
const MANY_ARMS: usize = 5000;
/// In a table with more columns, only those in use are looked at.
const MANY_COLUMNS: usize = 512;
const MAX_POSITIONS: usize = 1000;

fn open_table(
    Request { sources, options, undecided, .. }: Request<'_>,
    known: Option<&Columns>,
) -> Result<Table, Error> {
    let named =
        [&options.arm, &options.reward, &options.label, &options.propensity, &options.load, &options.time, &options.id];
    let (saved, mut dialect) = (known.iter().flat_map(|known| &known.features), options.dialect);
    if dialect.missing == Missing::Refuse && undecided {
        dialect.missing = match known {
            Some(known) if known.missing_as_zero => Missing::Zero,
            Some(known) if known.missing_as_mean => Missing::Mean,
            _ => Missing::Refuse,
        };
    }
    // Names that are numbers would pass for data.
    dialect.header = dialect.header.or(saved.clone().any(|field| field.named).then_some(true));
    let saved = saved.filter(|_| undecided).take(20).map(|field| &field.column);
    let mut table = Table::open(
        sources,
        dialect,
        &named.into_iter().flatten().chain(saved).map(String::as_str).collect::<Vec<_>>(),
    )?;
    table.keeps_every_row = undecided;
    Ok(table)
}

/// Tells each column what to look for, or refuses a table that is too wide before it is read.
fn prepared_columns(table: &Table, roles: &Roles, known: Option<&Columns>) -> Result<Vec<Column>, Error> {
    let unclaimed = roles.readings.iter().filter(|reading| reading.is_none()).count();
    if known.is_none() && roles.listed.is_none() && unclaimed > MAX_DIM {
        return Err(table.error(format!(
            "the contexts would have {unclaimed} features; the limit is {MAX_DIM}; list those to use with --features"
        )));
    }
    let mut columns = vec![Column::default(); table.width()];
    if table.width() > MANY_COLUMNS && (known.is_some() || roles.listed.is_some()) {
        columns
            .iter_mut()
            .zip(&roles.readings)
            .filter(|(_, reading)| reading.is_none())
            .for_each(|(column, _)| column.keep = Keep::Nothing);
        roles.listed.iter().flatten().for_each(|&column| columns[column].keep = Keep::Usual);
    }
    for (field, column) in
        known.iter().flat_map(|known| &known.features).filter_map(|field| Some((field, column_of(field, table).ok()?)))
    {
        columns[column] = Column::numeric();
        columns[column].total = field.total.0.map_or_else(Default::default, |(sum, count)| ([sum; 2], count));
    }
    let numbers =
        [roles.reward, roles.propensity, roles.load, roles.time, roles.weight, roles.position].into_iter().flatten();
    numbers
        .chain([&roles.numeric, &roles.rewards, &roles.probabilities].into_iter().flatten().copied())
        .for_each(|column| columns[column].is_forced_numeric = true);
    let may_be_id =
        |&column: &usize| Column::names_owner(&table.name(column)) || Column::names_request(&table.name(column));
    let ids = (0..table.width().min(MANY_COLUMNS)).filter(may_be_id);
    roles
        .categorical
        .iter()
        .copied()
        .chain(ids)
        .chain(roles.position)
        .for_each(|column| columns[column].keep = Keep::Common);
    roles.choice.inspect(|&column| columns[column].keep = Keep::All);
    Ok(columns)
}

fn survey_with_arms<'a>(
    table: &'a Table,
    roles: &Roles,
    request: Request<'_>,
    known: Option<&Columns>,
) -> Result<(Survey<'a>, ArmNames), Error> {
    let (mut offered, mut last) = (FxHashSet::<String>::default(), String::new());
    let survey = Survey::of(table, prepared_columns(table, roles, known)?, roles.offered, |cell| {
        if cell != last && offered.len() <= MAX_ARMS {
            cell.clone_into(&mut last);
            for name in listed_arms(cell) {
                if !offered.contains(name) {
                    offered.insert(name.into());
                }
            }
        }
    })?;
    let choices = roles.choice.map(|column| (table.describe(column), &survey.columns[column]));
    match &choices {
        Some((name, own)) if own.has_too_many_levels() => {
            return Err(table.error(format!("{name} holds more arms than the limit of {MAX_ARMS}")));
        }
        Some((name, own)) if own.levels().all(String::is_empty) => {
            return Err(table.error(format!("{name} is empty in every row, so there are no arms; name another column")));
        }
        _ => {}
    }
    let is_text = roles.choice.is_some_and(|column| roles.categorical.contains(&column));
    let were_respelt = request.earlier.is_some_and(|earlier| earlier.learnt.is_none());
    let mut names = ArmNames::new(
        choices.as_ref().map(|(_, own)| *own),
        is_text,
        known.map_or(&[], |known| &known.arms),
        were_respelt,
    );
    offered.into_iter().chain(roles.rewards.iter().map(|&column| table.name(column))).for_each(|cell| names.add(&cell));
    if let (Some((name, own)), None) = (choices, roles.offered)
        && own.levels().count() > MANY_ARMS.max(survey.rows as usize / 2)
    {
        let (arms, rows) = (own.levels().count(), survey.rows);
        return Err(table.error(format!(
            "{name} has {arms} different arms in {rows} rows, too many to learn anything about; if it is an id, name \
             another column, and if few are on offer at a time, give --offered"
        )));
    }
    Ok((survey, names))
}

/// The numbers that stand for a slate's positions, in order.
fn positions(survey: &Survey<'_>, column: usize) -> Result<Vec<f64>, Error> {
    let own = &survey.columns[column];
    let mut positions: Vec<f64> = own.levels().filter_map(|cell| number::parse(cell, Decimal::Point)).collect();
    positions.sort_by(f64::total_cmp);
    positions.dedup();
    if !own.is_all_numbers() || own.has_fraction || positions.len() > MAX_POSITIONS {
        let name = survey.table.describe(column);
        return Err(survey.table.error(format!(
            "{name} must hold whole numbers for at most {MAX_POSITIONS} positions, with the least for the first"
        )));
    }
    Ok(positions)
}

/// A column with no role that is named like an id and repeats, with the rows for each of its values.
fn repeating_id(survey: &Survey<'_>, roles: &Roles, is_named: fn(&str) -> bool) -> Option<(String, f64)> {
    let rows_each = |column: usize| survey.rows as f64 / survey.columns[column].distinct();
    let is_id = |&column: &usize| {
        survey.columns[column].distinct() >= 20.0 && !survey.columns[column].has_fraction && rows_each(column) > 1.15
    };
    let free = (0..survey.table.width())
        .filter(|&column| roles.readings[column].as_ref().is_none_or(|role| role == "ignored"));
    free.filter(is_id).map(|column| (survey.table.name(column), rows_each(column))).find(|(name, _)| is_named(name))
}

/// What the values of slates rest on, and no check can see.
fn slate_assumptions(roles: &Roles) -> Vec<String> {
    if roles.position.is_none() {
        return Vec::new();
    }
    let items = "assumed, not checked: an item's reward does not depend on the other items of its slate";
    let rows = "assumed, not checked: the rows are independent; give --request if a column tells which made one slate";
    [items].into_iter().chain(roles.user.or(roles.request).is_none().then_some(rows)).map(String::from).collect()
}

/// A warning if the rows look like the items of slates.
fn undeclared_slates(survey: &Survey<'_>, roles: &Roles) -> Option<String> {
    let is_position = |&column: &usize| {
        let (own, name) = (&survey.columns[column], folded(&survey.table.name(column)));
        let is_named =
            ["pos", "slot", "rank", "slotindex", "slotid"].contains(&name.as_str()) || name.ends_with("position");
        is_named
            && roles.readings[column].is_none()
            && own.is_all_numbers()
            && !own.has_fraction
            && own.least <= 1.0
            && own.greatest - own.least + 1.0 == own.distinct()
            && own.distinct() > 1.0
    };
    let request = repeating_id(survey, roles, Column::names_request).map(|(name, _)| format!(" --request {name}"));
    let position = (0..survey.table.width()).find(is_position).map(|column| survey.table.name(column));
    (position.is_some() || request.is_some()).then(|| {
        format!(
            "this looks like a log of slates, with a row for each item shown; taken as single choices, it may promise more than \
             any slate can earn; give --position {}{}",
            position.as_deref().unwrap_or("with the column of positions, and"),
            request.unwrap_or_default()
        )
    })
}

pub(super) fn open(request @ Request { earlier, undecided, .. }: Request<'_>) -> Result<Opening, Error> {
    let known =
        earlier.and_then(|earlier| if let Reader::Table(columns) = &earlier.reader { Some(columns) } else { None });
    let mut table = open_table(request, known)?;
    if known.is_some_and(|known| known.open.is_some()) {
        return Err(table.error(
            "the saved policy is the server's own, which has no fixed columns; train one on the server's export",
        ));
    }
    let export = export::options(&table, request.options).filter(|_| !undecided);
    table.dialect =
        export.as_ref().map_or(table.dialect, |own| Dialect { missing: own.dialect.missing, ..table.dialect });
    let (options, optional) =
        (export.as_ref().unwrap_or(request.options), known.map_or(export.is_some(), |known| known.optional));
    let (mut roles, mut remarks) = (Roles::assign(&table, options, undecided)?, Remarks::default());
    if let Some(name) =
        earlier.and_then(|earlier| earlier.load_column.as_ref()).filter(|_| undecided && roles.load.is_none())
    {
        roles.load = table
            .named(name)
            .or(table.column("", name).ok())
            .and_then(|column| roles.claim(&table, "load", column).ok());
    }
    let (survey, names) = survey_with_arms(&table, &roles, request, known)?;
    remarks
        .warnings
        .extend(undeclared_slates(&survey, &roles).filter(|_| roles.position.is_none() && roles.reward.is_some()));
    let returning_users = repeating_id(&survey, &roles, Column::names_owner).filter(|_| roles.user.is_none());
    let arms = number_arms(names.all(), known.map_or(&[], |known| &known.arms))?;
    let per_arm = known.map_or(options.arm_features.is_some(), |known| known.per_arm);
    let mut features = match known {
        Some(known) => known.features.clone(),
        None => features::choose(&mut roles, &survey, options, &mut remarks)?,
    };
    let cells =
        Cells::find(&features, &survey, &mut roles, if per_arm { ", split among the arms" } else { "" }, optional)?;
    if !undecided {
        cells.add_totals(&mut features, &survey);
    }
    let width: usize = features.iter().map(|field| field.width()).sum();
    if arms.is_empty() || (per_arm && !width.is_multiple_of(arms.len())) {
        return Err(table.error(format!(
            "the log has {} arms, and its {width} feature columns cannot be split among them",
            arms.len()
        )));
    }
    let wants_own =
        export.is_some() && options.arm_table.is_none() && known.is_none_or(|known| known.arm_table.is_some());
    let own_table = if wants_own { export::arm_table(&table, &arms, &mut remarks)? } else { None };
    let mut read_arms = |options: &LogOptions| {
        arm_table::read(Request { options, ..request }, &arms, (&names, width), known, &mut remarks)
    };
    let (arm_table, more) = match own_table {
        Some(file) => read_arms(&LogOptions {
            arm_table: Some(file.path().into()),
            arm_key: Some("_arm".into()),
            ..options.clone()
        })
        .or_else(|error| {
            if known.is_some() {
                Err(error)
            } else {
                Ok((None, vec![format!("the arms' features are not used: {error}")]))
            }
        })?,
        None => read_arms(options)?,
    };
    let is_tested = !undecided && returning_users.is_none();
    let targeted_column = if is_tested { targeting::find(&survey, &roles, &features)? } else { None };
    let missing_as_zero = table.dialect.missing == Missing::Zero || known.is_some_and(|known| known.missing_as_zero);
    let missing_as_mean = table.dialect.missing == Missing::Mean || known.is_some_and(|known| known.missing_as_mean);
    let mut columns = Columns {
        arms,
        features,
        per_arm,
        arm_table,
        missing_as_zero,
        missing_as_mean,
        optional,
        ..Columns::default()
    };
    columns.index()?;

    let with_mark = |&column: &usize| survey.decimal(column).map(|decimal| (column, decimal));
    let [reward, propensity, load, weight] =
        [roles.reward, roles.propensity, roles.load, roles.weight].map(|role| role.as_ref().map(with_mark).transpose());
    roles.rewards.sort_by_cached_key(|&column| columns.places.get(&table.name(column)));
    if !roles.rewards.is_empty() && roles.rewards.len() != columns.arms.len() {
        return Err(table.error(format!(
            "--rewards names {} columns, but there are {} arms",
            roles.rewards.len(),
            columns.arms.len()
        )));
    }
    let [rewards, probabilities] =
        [&roles.rewards, &roles.probabilities].map(|role| role.iter().map(with_mark).collect::<Result<Vec<_>, _>>());
    let clock = roles.time.map(|column| Clock::new(&survey, column)).transpose()?;
    clock.inspect(|clock| roles.readings[clock.column] = Some(clock.describe().into()));
    if let Some(reading) = roles.choice.and_then(|column| roles.readings[column].as_mut()) {
        *reading += &format!(", {} different", columns.arms.len());
    }
    let is_unused_time =
        |&column: &usize| clock.is_none() && matches!(survey.kind(column), Kind::Date | Kind::Timestamp);
    let unused_time = (0..table.width()).find(is_unused_time).map(|column| table.name(column));
    let position =
        roles.position.map(|column| positions(&survey, column).map(|positions| (column, positions))).transpose()?;
    let description = [vec![table.summary()], roles.describe(&table), more, slate_assumptions(&roles)].concat();
    let shape = Shape {
        arms: Some(columns.arms.len()),
        has_load: roles.load.is_some(),
        simulated: table.is_simulated(),
        has_weights: roles.weight.is_some(),
        has_groups: roles.user.or(roles.request).is_some(),
        positions: position.as_ref().map(|(_, positions)| positions.len()),
        has_requests: roles.request.is_some(),
        ..Shape::new(columns.dim(), columns.is_shared())
    };
    let (reader, model) =
        (Reader::Table(columns.clone()), if columns.arm_table.is_some() { shape.hybrid } else { Model::Disjoint });
    let ids =
        options.id.as_ref().map(|id| table.column("--id", id).map(|column| (table.clone(), column))).transpose()?;
    let (load_column, has_doubtful_times) =
        (roles.load.map(|column| table.name(column)), clock.is_some_and(|clock| clock.is_in_doubt));
    let log = Delimited {
        table,
        choice: roles.choice,
        offered: roles.offered,
        reward: reward?,
        rewards: rewards?,
        propensity: propensity?,
        load: load?,
        load_unit: earlier.and_then(|earlier| earlier.load_unit).unwrap_or(1.0),
        clock,
        weight: weight?,
        group: roles.user.or(roles.request),
        position,
        choices: roles.choices,
        probabilities: probabilities?,
        columns,
        cells,
        names,
        shape,
    };
    let Remarks { warnings, left_out } = remarks;
    Ok(Opening {
        warnings,
        left_out,
        unused_time,
        has_doubtful_times,
        returning_users,
        targeted_column,
        load_column,
        ids,
        ..Opening::new(log, reader, model, description)
    })
}
