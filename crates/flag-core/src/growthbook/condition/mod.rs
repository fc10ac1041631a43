//! GrowthBook's conditions. They compile the same in both type modes; the mode applies when they run.

mod compile;
mod describe;
mod evaluate;
mod remote;
mod value_set;
mod version;

use std::sync::Arc;

use serde_json::Value;

pub use self::remote::GroupLookup;
use self::value_set::ValueSet;
use self::version::Version;
use crate::eval::wording::Wording;
use crate::matching::order::Order;
use crate::matching::path::Path;
use crate::matching::pattern::Pattern;
use crate::set::entry::Reference;

/// Clauses that must all hold.
#[derive(Debug, Default)]
pub(crate) struct Condition(Box<[Clause]>);

#[derive(Debug)]
enum Clause {
    Attribute {
        path: Arc<Path>,
        test: Test,
        wording: Wording,
    },
    Any(Box<[Condition]>),
    Not(Condition),
    Group(Box<GroupUse>),
    /// A reference to a saved group that names none.
    Nobody,
    /// Neither it nor its negation matches.
    Malformed,
}

#[derive(Debug)]
struct GroupUse {
    group: Reference,
    /// Replaces a list's own attribute.
    attribute: Option<Arc<Path>>,
}

/// Tests of one value that must all hold.
type Tests = Box<[Test]>;

#[derive(Debug)]
enum Test {
    // A bare operand, to which the default mode converts the attribute.
    Text(Box<str>),
    TextAnyCase(Box<str>),
    Number(crate::matching::js::Exact),
    Bool(bool),
    /// Null, an array or an object.
    Same(Box<Value>),
    EmptyObject,

    Identical {
        operand: Box<Value>,
        negated: bool,
    },
    Compare(Order, Box<Value>),
    Version(Order, Box<Version>),
    Exists(bool),
    Type(Box<str>),
    Regex(Arc<Pattern>),
    In {
        set: Box<ValueSet>,
        negated: bool,
    },
    InGroup {
        group: Box<Reference>,
        negated: bool,
    },
    Not(Tests),
    Size(Tests),
    All(Box<[Tests]>),
    AnyItem(Tests),
    /// `$elemMatch` on the items' members. One that is all logic needs strict types.
    AnyItemWhere {
        condition: Condition,
        strict_only: bool,
    },
    UnknownOperator,
    Never,
}

#[derive(Debug)]
pub(crate) struct SavedGroup(Group);

#[derive(Debug)]
enum Group {
    /// A bare array has no attribute, and serves only `$inGroup` and `$notInGroup`.
    List {
        attribute: Option<Arc<Path>>,
        values: ValueSet,
        wording: Wording,
        bare: bool,
    },
    /// `cost` is how deep the condition nests.
    Condition {
        condition: Condition,
        cost: usize,
    },
    /// Membership is kept outside the payload, and arrives as an attribute.
    Remote {
        attribute: Option<Arc<Path>>,
        memberships: Arc<Path>,
        /// The group whose members it shares.
        values_from: Option<Box<str>>,
    },
    UnknownType,
}

/// What a condition is about.
#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    User,
    /// A prerequisite's value, which the condition sees as `{"value": …}`.
    Parent(&'a Value),
    /// An item of a list.
    Item(&'a Value),
}
