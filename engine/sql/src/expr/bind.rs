//! Resolves the names in an expression and gives each part its type.

use ringspace_format::collation::Collation;
use ringspace_format::schema::same_name;

use super::coerce::known_order;
use super::{Aggregate, Expr, Node, Scope};
use crate::error::{Code, Error, Result, code, unsupported};
use crate::syntax::Literal;
use crate::syntax::ast::{self, AggregateFunction, ColumnName, Operator, Select, Variable};
use crate::value::{DIVISION_SCALE, MAX_SCALE, Type, Value};

/// How many nodes a statement may gain where an operand or an alias stands for its expression more than once.
const MAX_COPIED_NODES: usize = 200_000;

const MAX_AGGREGATES: usize = 4096;

/// What binding needs to know of a session.
pub(crate) trait Environment {
    /// The collation of string literals.
    fn collation(&self) -> Collation;

    fn variable(&self, variable: &Variable) -> Result<Expr>;

    /// The value of a function without arguments that tells about the session, if `name` is one.
    fn fact(&self, name: &str) -> Option<Expr>;

    /// The rows of a query of one column, as constants.
    fn list(&self, query: &Select, parameter_count: usize) -> Result<Vec<Expr>>;
}

pub(crate) struct Binder<'a> {
    pub environment: &'a dyn Environment,
    pub parameters: &'a [Type],
    pub scope: Scope,
    /// Names the place in errors.
    pub clause: &'static str,
    /// `None` where aggregates are not allowed.
    pub aggregates: Option<Vec<Aggregate>>,
    /// The select list, where its names may be used. They win over columns if `prefer_aliases` is set.
    pub aliases: Vec<(String, Expr)>,
    pub prefer_aliases: bool,
    /// Where the row that failed to be inserted starts, in `ON DUPLICATE KEY UPDATE`.
    pub inserted_row_slot: Option<usize>,
    /// Whether the session's state went into a constant, so that the plan is good for one execution only.
    pub used_session: bool,
    pub copied_nodes: usize,
    pub(super) random_calls: usize,
    /// Whether `LAST_INSERT_ID` has been given an argument.
    pub(super) remembers_id: bool,
}

impl<'a> Binder<'a> {
    pub fn new(environment: &'a dyn Environment, parameters: &'a [Type]) -> Self {
        Self {
            environment,
            parameters,
            scope: Scope::default(),
            clause: "field list",
            aggregates: None,
            aliases: Vec::new(),
            prefer_aliases: false,
            inserted_row_slot: None,
            used_session: false,
            copied_nodes: 0,
            random_calls: 0,
            remembers_id: false,
        }
    }

    pub fn condition(&mut self, expr: Option<&ast::Expr>, clause: &'static str) -> Result<Option<Expr>> {
        self.clause = clause;
        expr.map(|expr| self.bind(expr).map(Expr::into_condition)).transpose()
    }

    pub fn bind(&mut self, expr: &ast::Expr) -> Result<Expr> {
        match expr {
            ast::Expr::Apply { operator, arguments, .. } => self.apply(operator, arguments),
            ast::Expr::Literal(Literal::Hex(bytes)) => {
                Ok(Expr { node: Node::Hex(bytes.clone()), ty: Type::BYTES })
            }
            ast::Expr::Literal(literal) => {
                let (value, ty) = Value::of_literal(literal, self.environment.collation())?;
                Ok(Expr::constant(value.into_owned(), ty))
            }
            ast::Expr::Parameter(position) => {
                Ok(Expr { node: Node::Parameter(*position), ty: self.parameters[*position] })
            }
            ast::Expr::Column(name) => self.column(name),
            ast::Expr::Variable(variable) => {
                self.used_session = true;
                let value = self.environment.variable(variable)?;
                self.charge(value.weight()).map(|()| value)
            }
            ast::Expr::Default | ast::Expr::Subquery(_) => {
                Err(unsupported("DEFAULT or a subquery in this place"))
            }
        }
    }

    fn column(&mut self, name: &ColumnName) -> Result<Expr> {
        let alias =
            self.aliases.iter().position(|(alias, _)| name.table.is_none() && same_name(alias, &name.name));
        match alias {
            Some(position) if self.prefer_aliases || self.scope.find(name, self.clause)?.is_none() => {
                self.alias(position)
            }
            _ => Ok(self.scope.read(self.scope.require(name, self.clause)?)),
        }
    }

    /// The expression at a position of the select list.
    pub fn alias(&mut self, position: usize) -> Result<Expr> {
        let (name, expr) = &self.aliases[position];
        if self.aggregates.is_none() && expr.any(&|node| matches!(node, Node::Aggregate(_))) {
            return Err(Error::new(code::WRONG_GROUP_FIELD, format!("Can't group on '{name}'")));
        }
        self.charge(expr.weight())?;
        Ok(self.aliases[position].1.clone())
    }

    fn charge(&mut self, nodes: usize) -> Result<()> {
        self.copied_nodes += nodes;
        if self.copied_nodes > MAX_COPIED_NODES {
            return Err(Error::new(
                Code::OUT_OF_RESOURCES,
                "The statement's expressions are too complex; simplify them",
            ));
        }
        Ok(())
    }

    pub(super) fn copy(&mut self, expr: &Expr) -> Result<Expr> {
        self.charge(expr.weight()).map(|()| expr.clone())
    }

    fn apply(&mut self, operator: &Operator, arguments: &[ast::Expr]) -> Result<Expr> {
        match (operator, arguments) {
            (&Operator::Aggregate { function, distinct }, _) => {
                return self.aggregate(function, distinct, arguments);
            }
            (&Operator::Match(mode), _) => return self.relevance(mode, arguments),
            (Operator::Function(name), [ast::Expr::Column(column)])
                if name == "VALUES" || name == "VALUE" =>
            {
                return self.inserted_value(column);
            }
            _ => {}
        }
        let mut operands = Vec::with_capacity(arguments.len());
        for argument in arguments {
            match argument {
                ast::Expr::Subquery(query) => {
                    self.used_session = true;
                    let list = self.environment.list(query, self.parameters.len())?;
                    self.charge(list.len())?;
                    operands.extend(list);
                }
                _ => operands.push(self.bind(argument)?),
            }
        }
        self.operator(operator, operands)
    }

    fn inserted_value(&mut self, name: &ColumnName) -> Result<Expr> {
        let mut expr = self.scope.read(self.scope.require(name, self.clause)?);
        match (&mut expr.node, self.inserted_row_slot) {
            (Node::Column(slot, _), Some(first)) => *slot += first,
            _ => expr = Expr::constant(Value::Null, Type::Null),
        }
        Ok(expr)
    }

    fn aggregate(
        &mut self,
        function: AggregateFunction,
        distinct: bool,
        arguments: &[ast::Expr],
    ) -> Result<Expr> {
        let misplaced = || Error::new(code::INVALID_GROUP_FUNC_USE, "Invalid use of group function");
        let mut aggregates = self.aggregates.take().ok_or_else(misplaced)?;
        let prefer_aliases = std::mem::take(&mut self.prefer_aliases);
        let prepare = |argument: Expr| match function {
            AggregateFunction::Sum | AggregateFunction::Average => argument.into_number(),
            AggregateFunction::Bits(_) => argument.into_integer().converted_to(Type::UNSIGNED),
            _ => argument.settled(),
        };
        let arguments =
            arguments.iter().map(|argument| self.bind(argument).map(prepare)).collect::<Result<Vec<_>>>()?;
        self.prefer_aliases = prefer_aliases;
        let input = arguments.first().map_or(Type::Null, |argument| argument.ty);
        let is_extreme = matches!(function, AggregateFunction::Minimum | AggregateFunction::Maximum);
        let ty = match function {
            AggregateFunction::Count => Type::SIGNED,
            AggregateFunction::Sum if input != Type::Double => Type::Decimal { scale: input.scale() },
            AggregateFunction::Average if input != Type::Double => {
                Type::Decimal { scale: (input.scale() + DIVISION_SCALE).min(MAX_SCALE) }
            }
            _ => input,
        };
        let order = known_order(input.collation().filter(|_| is_extreme).unwrap_or(Collation::BINARY))?;
        let aggregate = Aggregate { function, distinct: distinct && !is_extreme, arguments, order, ty };
        let position = aggregates.iter().position(|known| *known == aggregate).unwrap_or(aggregates.len());
        if position == MAX_AGGREGATES {
            return Err(Error::new(
                code::TOO_MANY_FIELDS,
                format!("A query has {MAX_AGGREGATES} aggregates at most"),
            ));
        }
        if position == aggregates.len() {
            aggregates.push(aggregate);
        }
        self.aggregates = Some(aggregates);
        Ok(Expr { node: Node::Aggregate(position), ty })
    }
}
