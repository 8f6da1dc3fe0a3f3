//! Opening a table as a log, in steps: its roles, a survey of its cells, its arms, its features and its other columns.

mod arms;

use bandit_core::Model;
use bandit_core::encoder_parts::{Columns, Field, Reader};
use bandit_core::limits::MAX_DIM;

use super::amounts::Amounts;
use super::arm_table::{ArmFeatures, ArmReader};
use super::arms::ArmNames;
use super::cells::{Cells, Gaps, column_of};
use super::column_values::{self, ColumnInfo, ValueReader};
use super::export::{self, Marks};
use super::features::{self, Remarks};
use super::opening::TableFacts;
use super::role_columns::{RoleColumns, role_columns};
use super::roles::{Role, Roles};
use super::table_events::TableEvents;
use super::{Opening, Request, repeats, slates};
use crate::error::Causes;
use crate::readers::table::{Column, Keep, Kind, Survey, Table};
use crate::{Error, Missing, Notice, Shape};

/// In a table with more columns, only those in use are looked at.
const MANY_COLUMNS: usize = 512;

fn open_table(request: Request<'_>, saved: Option<&Columns>) -> Result<Table, Error> {
    let Request { sources, options, undecided, .. } = request;
    if let Some(table) = request.table {
        let mut table = table.clone();
        table.dialect = options.dialect;
        return Ok(table);
    }
    let saved_fields = saved.map_or(&[][..], |saved| &saved.features);
    let mut dialect = options.dialect;
    // Names that are numbers would pass for data.
    if saved_fields.iter().any(|field| field.named) {
        dialect.header.get_or_insert(true);
    }
    // These names show which line is the header.
    let named =
        [&options.arm, &options.reward, &options.label, &options.propensity, &options.load, &options.time, &options.id];
    let needed = saved_fields.iter().filter(|_| undecided).take(20).map(|field| &field.column);
    let names: Vec<&str> = named.into_iter().flatten().chain(needed).map(String::as_str).collect();
    let mut table = Table::open(sources, dialect, &names)?;
    table.keeps_every_row = undecided;
    Ok(table)
}

/// What all steps need to know.
#[derive(Clone, Copy)]
struct Opener<'a> {
    /// For an export, its options are those that the columns' names stand for.
    request: Request<'a>,
    table: &'a Table,
    /// The encoding of the saved policy, if there is one.
    saved: Option<&'a Columns>,
    is_export: bool,
}

pub(super) fn open(request: Request<'_>) -> Result<Opening, Error> {
    let saved = request.earlier.and_then(|earlier| match &earlier.reader {
        Reader::Table(columns) => Some(columns),
        _ => None,
    });
    let mut table = open_table(request, saved)?;
    if saved.is_some_and(|saved| saved.open.is_some()) {
        return Err(table.error(
            "the saved policy is the server's own, which has no fixed columns; train one on the server's export",
        ));
    }
    let export = export::options(&table, request.options).filter(|_| !request.undecided);
    let options = export.as_ref().unwrap_or(request.options);
    table.dialect.missing = options.dialect.missing;
    table.dialect.decimal = options.dialect.decimal;
    Opener { request: Request { options, ..request }, table: &table, saved, is_export: export.is_some() }.open()
}

impl Opener<'_> {
    fn open(self) -> Result<Opening, Error> {
        let mut roles = self.assign_roles()?;
        let survey = Survey::of(self.table, self.prepare_columns(&roles)?)?;
        roles.notices.extend(slates::undeclared(&survey, &roles));

        // These three steps do not depend on each other, so a refusal can give the causes of all.
        let mut causes = Causes::default();
        let mut remarks = Remarks::default();
        let arms = causes.check(self.find_arms(&survey, &mut roles));
        let role_columns = causes.check(role_columns(&survey, &mut roles));
        let features = causes.check(self.find_features(&survey, &mut roles, &mut remarks));
        let (Some((names, arms)), Some(mut role_columns), Some((features, cells))) = (arms, role_columns, features)
        else {
            return Err(causes.into_error());
        };

        let arm_features = self.read_arm_features(&arms, &names, &features, &mut remarks)?;
        let encoding = self.encoding(arms, features, arm_features.table)?;
        self.order_rewards(&mut role_columns.rewards, &encoding)?;
        // The server took every reward that it exports for a true one.
        role_columns.missing_code.take_if(|_| self.is_export);
        let (columns, value_readers) = self.describe_columns(&survey, &roles, &cells, &encoding);
        let facts = TableFacts {
            columns,
            arm_ranges: names.ranges().to_vec(),
            left_out: remarks.left_out,
            ..self.facts(&survey, &roles, &role_columns)?
        };
        let description = [
            vec![self.table.summary()],
            roles.describe(self.table),
            arm_features.description,
            slates::assumptions(&roles),
        ];
        let shape = self.shape(&encoding, &roles, &role_columns);
        let model = if encoding.arm_table.is_some() { shape.hybrid } else { Model::Disjoint };
        let reader = Reader::Table(encoding.clone());
        let events = TableEvents {
            table: self.table.clone(),
            roles: role_columns,
            encoding,
            cells,
            names,
            history: arm_features.history,
            value_readers,
            repeats: if self.request.undecided { None } else { repeats::find(&survey, self.is_export)? },
            marks: if self.is_export { Marks::of(self.table) } else { Marks::default() },
            load_unit: self.request.earlier.and_then(|earlier| earlier.load_unit).unwrap_or(1.0),
            shape,
        };
        Ok(Opening {
            notices: [roles.notices, remarks.notices, arm_features.notices].concat(),
            facts,
            ..Opening::new(events, reader, model, description.concat())
        })
    }

    fn assign_roles(self) -> Result<Roles, Error> {
        let Request { options, earlier, undecided, .. } = self.request;
        let mut roles = Roles::assign(self.table, options, undecided)?;
        if self.is_export {
            export::assign_roles(self.table, &mut roles);
        }
        // Records take their loads from the column that held them in training, if they have it.
        if let Some(name) = earlier.and_then(|earlier| earlier.load_column.as_ref())
            && undecided
            && !roles.has(Role::Load)
            && let Some(column) = self.table.named(name).or(self.table.column("", name).ok())
            && roles.of[column].is_none()
        {
            roles.set(Role::Load, column);
        }
        Ok(roles)
    }

    /// Tells each column what the survey is to look for, or refuses a table that is too wide before it is read.
    fn prepare_columns(self, roles: &Roles) -> Result<Vec<Column>, Error> {
        let table = self.table;
        let are_features_known = self.saved.is_some() || roles.listed.is_some();
        let unclaimed = roles.of.iter().filter(|role| role.is_none()).count();
        if !are_features_known && unclaimed > MAX_DIM {
            return Err(table.error(format!(
                "the contexts would have {unclaimed} features; the limit is {MAX_DIM}; list those to use with --features"
            )));
        }
        let may_be_id = |name: &str| Column::names_owner(name) || Column::names_request(name);
        let mut columns = vec![Column::default(); table.width()];
        for (index, column) in columns.iter_mut().enumerate() {
            column.is_forced_numeric = roles.of[index].is_some_and(Role::holds_numbers);
            column.keep = match roles.of[index] {
                Some(Role::Arm | Role::Label) => Keep::All,
                Some(Role::Position) => Keep::Common,
                _ if index < MANY_COLUMNS && may_be_id(&table.name(index)) => Keep::Common,
                None if are_features_known && table.width() > MANY_COLUMNS => Keep::Nothing,
                _ => Keep::Usual,
            };
            if self.request.options.keep_columns {
                column.count_distinct_numbers();
            }
        }
        for field in self.saved.iter().flat_map(|saved| &saved.features) {
            let Ok(index) = column_of(field, table) else { continue };
            columns[index].keep_at_least(Keep::Usual);
            columns[index].is_forced_numeric = true;
            // The mean of a resumed policy's feature goes on from the earlier logs'.
            if let Some((sum, count)) = field.total.0 {
                columns[index].total = ([sum; 2], count);
            }
        }
        roles.listed.iter().flatten().for_each(|&index| columns[index].keep_at_least(Keep::Dates));
        roles.categorical.iter().for_each(|&index| columns[index].keep_at_least(Keep::Common));
        roles.numeric.iter().for_each(|&index| columns[index].is_forced_numeric = true);
        Ok(columns)
    }

    fn are_split_among_arms(self) -> bool {
        self.saved.map_or(self.request.options.arm_features.is_some(), |saved| saved.per_arm)
    }

    /// Whether a field may be absent or hold anything, as in the server's contexts.
    fn are_optional(self) -> bool {
        self.saved.map_or(self.is_export, |saved| saved.optional)
    }

    /// What is done about a feature's missing number. By default that is what a saved policy did.
    fn missing(self) -> Missing {
        match self.table.dialect.missing {
            Missing::Auto if self.saved.is_some_and(|saved| saved.missing_as_zero) => Missing::Zero,
            missing => missing,
        }
    }

    fn find_features(
        self,
        survey: &Survey<'_>,
        roles: &mut Roles,
        remarks: &mut Remarks,
    ) -> Result<(Vec<Field>, Cells), Error> {
        let mut fields = match self.saved {
            Some(saved) => saved.features.clone(),
            None => features::choose(roles, survey, self.request.options, remarks)?,
        };
        let gaps = Gaps {
            missing: self.missing(),
            takes_odd_cells: self.is_export || self.are_optional(),
            takes_absent_columns: self.are_optional(),
        };
        let remark = if self.are_split_among_arms() { ", split among the arms" } else { "" };
        let cells = Cells::find(&fields, survey, roles, remark, gaps)?;
        if !self.request.undecided {
            cells.add_totals(&mut fields, survey);
        }
        Ok((fields, cells))
    }

    fn read_arm_features(
        self,
        arms: &[(String, u64)],
        names: &ArmNames,
        fields: &[Field],
        remarks: &mut Remarks,
    ) -> Result<ArmFeatures, Error> {
        let event_width: usize = fields.iter().map(Field::width).sum();
        if arms.is_empty() || (self.are_split_among_arms() && !event_width.is_multiple_of(arms.len())) {
            let arms = arms.len();
            let problem =
                format!("the log has {arms} arms, and its {event_width} feature columns cannot be split among them");
            return Err(self.table.error(problem));
        }
        let wants_states = self.is_export
            && self.request.options.arm_table.is_none()
            && self.saved.is_none_or(|saved| saved.arm_table.is_some());
        let states = if wants_states { export::arm_states(self.table, arms)? } else { None };
        let reader = ArmReader { request: self.request, arms, names, event_width, saved: self.saved };
        match reader.read(states.as_ref(), remarks) {
            // Whatever the server took must be readable, if need be without the arms' features.
            Err(cause) if states.is_some() && self.saved.is_none() => {
                let notices = vec![Notice::ArmFeaturesUnused { cause: cause.to_string() }];
                Ok(ArmFeatures { notices, ..ArmFeatures::default() })
            }
            outcome => outcome,
        }
    }

    fn encoding(
        self,
        arms: Vec<(String, u64)>,
        features: Vec<Field>,
        arm_table: Option<bandit_core::encoder_parts::ArmTable>,
    ) -> Result<Columns, Error> {
        let saved = self.saved.cloned().unwrap_or_default();
        let mut columns = Columns {
            arms,
            features,
            per_arm: self.are_split_among_arms(),
            arm_table,
            missing_as_zero: saved.missing_as_zero || self.missing() == Missing::Zero,
            missing_as_mean: saved.missing_as_mean || matches!(self.missing(), Missing::Auto | Missing::Mean),
            optional: self.are_optional(),
            ..Columns::default()
        };
        columns.index()?;
        Ok(columns)
    }

    fn describe_columns(
        self,
        survey: &Survey<'_>,
        roles: &Roles,
        cells: &Cells,
        encoding: &Columns,
    ) -> (Vec<ColumnInfo>, Vec<ValueReader>) {
        let Request { options, earlier, .. } = self.request;
        if !options.keep_columns {
            return Default::default();
        }
        let is_scaled = earlier.map_or(options.scale, |earlier| !earlier.scaling.centres_and_units.is_empty());
        let stay_as_read = encoding.is_shared() && !is_scaled;
        let unchanged = if stay_as_read { cells.places_of_numbers(&encoding.features) } else { Default::default() };
        column_values::describe(survey, roles, &cells.columns(), &unchanged)
    }

    /// Puts the columns that hold each arm's rewards in the order of the arms.
    fn order_rewards(self, rewards: &mut [Amounts], encoding: &Columns) -> Result<(), Error> {
        rewards.sort_by_cached_key(|rewards| encoding.places.get(&self.table.name(rewards.column)));
        match (rewards.len(), encoding.arms.len()) {
            (columns @ 1.., arms) if columns != arms => {
                Err(self.table.error(format!("--rewards names {columns} columns, but there are {arms} arms")))
            }
            _ => Ok(()),
        }
    }

    fn shape(self, encoding: &Columns, roles: &Roles, columns: &RoleColumns) -> Shape {
        Shape {
            arms: Some(encoding.arms.len()),
            has_load: columns.load.is_some(),
            simulated: self.table.is_simulated(),
            has_weights: columns.weight.is_some() || columns.trials.is_some(),
            has_groups: !columns.groups.is_empty(),
            positions: columns.position.as_ref().map(|(_, positions)| positions.len()),
            has_requests: roles.has(Role::Request),
            has_baseline: columns.baseline.is_some(),
            ..Shape::new(encoding.dim(), encoding.is_shared())
        }
    }

    fn facts(self, survey: &Survey<'_>, roles: &Roles, columns: &RoleColumns) -> Result<TableFacts, Error> {
        let table = self.table;
        let name = |column: usize| table.name(column);
        let is_time = |&column: &usize| matches!(survey.kind(column), Kind::Date | Kind::Timestamp);
        Ok(TableFacts {
            table: Some(table.clone()),
            arm_column: roles.choice().map(name),
            reward_column: roles.column(Role::Reward).map(name),
            outcome_columns: roles.outcomes.iter().copied().map(name).collect(),
            load_column: roles.column(Role::Load).map(name),
            id_column: self.request.options.id.as_ref().map(|id| table.column("--id", id)).transpose()?,
            unused_time: (0..table.width()).filter(|_| columns.clock.is_none()).find(is_time).map(name),
            has_doubtful_times: columns.clock.is_some_and(|clock| clock.is_in_doubt),
            has_blank_rewards: roles.column(Role::Reward).is_some_and(|column| survey.columns[column].missing > 0),
            minimises: self.is_export && export::minimises(survey),
            ..TableFacts::default()
        })
    }
}
