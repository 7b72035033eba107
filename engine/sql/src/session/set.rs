//! `SET`, and what expressions can learn of a session.

use std::collections::HashMap;

use ringspace_format::collation::Collation;
use ringspace_format::types::DateTime;

use super::Session;
use super::fulltext::{TableGlobal, USER_STOPWORDS, table_for};
use super::globals::{self, Global};
use super::planner::Planner;
use super::variables::{
    Kind, SERVER_VERSION, Variables, canonical_name, instance_variables, isolation_named, normalize,
    unknown_variable,
};
use crate::catalog::{Facts, database_collation};
use crate::error::{Code, Error, Result, code, unsupported};
use crate::expr::{Binder, Context, Expr, Node};
use crate::syntax::ast::{self, Setting, Variable, VariableScope};
use crate::value::{Derivation, Type, Value, convert};

/// What the user variables of one session may take together.
const MAX_USER_BYTES: usize = 128 << 20;

/// What a variable costs besides its name and text.
const VARIABLE_BYTES: usize = 256;

fn text(value: Option<&str>) -> Expr {
    Expr::constant(value.map_or(Value::Null, Value::text), Type::SYSTEM_TEXT)
}

fn number(value: i128) -> Expr {
    Expr::constant(Value::Integer(value), if value < 0 { Type::SIGNED } else { Type::UNSIGNED })
}

/// What the user variables take once `new` has replaced `old`.
fn user_bytes_after(total: usize, name: &str, old: Option<&Expr>, new: &Expr) -> Result<usize> {
    let cost = |value: &Expr| {
        VARIABLE_BYTES
            + name.len()
            + if let Node::Constant(value) = &value.node { value.bytes().len() } else { 0 }
    };
    Some(total + cost(new) - old.map_or(0, cost)).filter(|&total| total <= MAX_USER_BYTES).ok_or_else(|| {
        Error::new(Code::OUT_OF_RESOURCES, "User variables take more than 128 MiB; set some to NULL")
    })
}

impl Session {
    /// Every variable in one scope, by name.
    pub(crate) fn system_variables(&self, global: bool) -> Vec<(&'static str, Kind, String)> {
        let mut all = instance_variables(&self.engine);
        all.extend(globals::all(&self.engine));
        let defaults = global.then(|| Variables::new(&self.engine));
        all.extend(defaults.as_ref().unwrap_or(&self.variables).all());
        let collation = self.database.as_ref().and_then(|name| database_collation(&self.engine, name).ok());
        let collation = collation.filter(|_| !global).unwrap_or(Collation::DEFAULT);
        all.push(("character_set_database", Kind::Fixed, collation.charset().name().to_owned()));
        all.push(("collation_database", Kind::Fixed, collation.name().to_owned()));
        all.extend(TableGlobal::all(&self.engine));
        // A session's value hides a global one of the same name.
        all.reverse();
        all.sort_by_key(|(name, ..)| *name);
        all.dedup_by_key(|(name, ..)| *name);
        all
    }

    pub(super) fn read_variable(&self, variable: &Variable) -> Result<Expr> {
        let name = canonical_name(&variable.name);
        match (variable.scope, name) {
            (VariableScope::User, _) => {
                return Ok(self
                    .user_variables
                    .get(&variable.name)
                    .cloned()
                    .unwrap_or(Expr::constant(Value::Null, Type::Null)));
            }
            (_, "warning_count") => return Ok(number(self.warnings.count.into())),
            (_, "last_insert_id" | "identity") => return Ok(number(self.last_insert_id.into())),
            (_, "in_transaction") => return Ok(number(self.in_transaction().into())),
            _ => {}
        }
        let all = self.system_variables(variable.scope == VariableScope::Global);
        let (_, kind, value) =
            all.iter().find(|(known, ..)| *known == name).ok_or_else(|| unknown_variable(name))?;
        Ok(match kind {
            Kind::Switch | Kind::FixedSwitch => Expr::constant(Some(value == "ON").into(), Type::SIGNED),
            Kind::Number(..) | Kind::FixedNumber => number(value.parse().unwrap_or(0)),
            Kind::Charset | Kind::Table if value.is_empty() => text(None),
            _ => text(Some(value)),
        })
    }

    pub(super) fn fact(&self, function: &str) -> Option<Expr> {
        Some(match function {
            "DATABASE" | "SCHEMA" => text(self.database()),
            "VERSION" => text(Some(SERVER_VERSION)),
            "USER" | "CURRENT_USER" | "SESSION_USER" | "SYSTEM_USER" => {
                text(Some(&format!("{}@localhost", self.role.user())))
            }
            "CONNECTION_ID" => number(self.id().into()),
            "LAST_INSERT_ID" => number(self.last_insert_id.into()),
            "ROW_COUNT" => Expr::constant(Value::Integer(self.row_count.into()), Type::SIGNED),
            _ => return None,
        })
    }

    /// All values are computed first, and no variable changes unless all can.
    pub(super) async fn set(
        &mut self,
        settings: &[Setting],
        types: &[Type],
        context: &Context,
    ) -> Result<()> {
        let mut variables = self.variables.clone();
        let (mut user_values, mut next, mut global_values) =
            (HashMap::new(), self.transaction.next, Vec::new());
        let (mut user_bytes, mut global_tables) = (self.user_bytes, Vec::new());
        for setting in settings {
            match setting {
                Setting::Names(choice) => {
                    if let Some(warning) = set_names(&mut variables, choice.resolve(Collation::DEFAULT)?)? {
                        context.warn(code::WARN_OPTION_IGNORED, warning);
                    }
                }
                Setting::NextTransaction(..) if self.in_transaction() => {
                    let message =
                        "Transaction characteristics can't be changed while a transaction is in progress";
                    return Err(Error::new(code::CANT_CHANGE_TX_CHARACTERISTICS, message));
                }
                Setting::NextTransaction("transaction_read_only", value) => {
                    next.read_only = Some(*value == "ON")
                }
                Setting::NextTransaction(name, value) => {
                    next.isolation =
                        Some(isolation_named(&normalize(name, Kind::Isolation, value, "", &mut None)?));
                }
                Setting::Variable(Variable { scope: VariableScope::User, name }, value) => {
                    let value = self.evaluate(value, types, context)?;
                    let old = user_values.get(name).or(self.user_variables.get(name));
                    user_bytes = user_bytes_after(user_bytes, name, old, &value)?;
                    user_values.insert(name.clone(), value);
                }
                Setting::Variable(Variable { scope, name }, value) => {
                    let (name, global) = (canonical_name(name), *scope == VariableScope::Global);
                    let value = self.setting_text(name, value, types, context)?;
                    if name == USER_STOPWORDS {
                        table_for(&self.engine, name, value.as_deref())?;
                    }
                    if let Some(variable) = TableGlobal::named(name).filter(|_| global) {
                        global_tables.push((variable, table_for(&self.engine, name, value.as_deref())?));
                    } else if let Some(variable) = Global::named(name).filter(|_| global) {
                        let (value, warning) = variable.parse(value.as_deref())?;
                        warning
                            .into_iter()
                            .for_each(|warning| context.warn(code::WARN_OPTION_IGNORED, warning));
                        global_values.push((variable, value));
                    } else if global || variables.get(name).is_none() {
                        return Err(self.why_not_settable(name));
                    } else if let Some(warning) = variables.set(name, value.as_deref())? {
                        context.warn(code::WARN_OPTION_IGNORED, warning);
                    }
                }
            }
        }
        let settings = variables.settings(&self.engine);
        if settings.autocommit && !self.settings.autocommit {
            self.end_transaction(true).await?;
        }
        (self.variables, self.settings, self.transaction.next) = (variables, settings, next);
        self.user_variables.extend(user_values);
        self.user_bytes = user_bytes;
        global_tables.into_iter().try_for_each(|(variable, table)| variable.set(&self.engine, table))?;
        global_values.into_iter().try_for_each(|(variable, value)| variable.set(&self.engine, value))
    }

    fn why_not_settable(&self, name: &str) -> Error {
        if Global::named(name).is_some() || TableGlobal::named(name).is_some() {
            Error::new(
                code::GLOBAL_VARIABLE,
                format!("Variable '{name}' is a GLOBAL variable and should be set with SET GLOBAL"),
            )
        } else if self.variables.get(name).is_some() {
            unsupported(format_args!("SET GLOBAL {name}; set it in each session"))
        } else if self.system_variables(true).iter().any(|(known, ..)| *known == name) {
            Error::new(code::INCORRECT_GLOBAL_LOCAL_VAR, format!("Variable '{name}' is a read only variable"))
        } else {
            unknown_variable(name)
        }
    }

    pub(super) fn evaluate(&self, value: &ast::Expr, types: &[Type], context: &Context) -> Result<Expr> {
        let facts = Facts::default();
        let planner = Planner::new(self, self.database(), &facts);
        let expr = Binder::new(&planner, types).bind(value)?.settled();
        if !planner.into_needs().is_empty() {
            return Err(unsupported("sizes and counters in a subquery of SET"));
        }
        let ty = expr.ty.collation().map_or(expr.ty, |collation| Type::Text(collation, Derivation::System));
        Ok(Expr::constant(expr.eval(&context.frame())?.into_owned(), ty))
    }

    fn setting_text(
        &self,
        name: &str,
        value: &ast::Expr,
        types: &[Type],
        context: &Context,
    ) -> Result<Option<String>> {
        if *value == ast::Expr::Default {
            if let Some(variable) = TableGlobal::named(name) {
                return Ok(Some(variable.text(self.engine.config().fulltext.clone())));
            }
            let configured = Global::named(name).map(|variable| variable.default_text(&self.engine));
            return Ok(
                configured.or(Variables::new(&self.engine).get(name).map(|(_, default)| default.to_owned()))
            );
        }
        let expr = self.evaluate(value, types, context)?;
        let (value, _) =
            convert(expr.eval(&context.frame())?, expr.ty, Type::SYSTEM_TEXT, DateTime::default())?;
        Ok((!value.is_null()).then(|| String::from_utf8_lossy(value.bytes()).into_owned()))
    }
}

/// Gives a warning for the user if another collation stands in.
pub(super) fn set_names(variables: &mut Variables, collation: Collation) -> Result<Option<String>> {
    let warning = variables.set("collation_connection", Some(collation.name()))?;
    variables.set("character_set_client", Some(collation.charset().name()))?;
    variables.set("character_set_results", Some(collation.charset().name()))?;
    Ok(warning)
}
