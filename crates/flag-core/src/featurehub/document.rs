//! A poll response, which lists environments, or a bare list of features.

use crate::json::raw::{Members, Raw, items, member};
use crate::load::Loader;
use crate::load::root::Root;
use crate::set::entry::Kind;
use crate::{FlagSet, ParseError};

pub(crate) fn read(root: &Root, loader: &mut Loader) -> Result<(), ParseError> {
    // A feature has a key, and `features` in one is an unknown member like any other.
    let is_environment = |item: &Raw| {
        let members = Members::of(item.get()).unwrap_or_default();
        members.get("features").is_some() && members.get("key").is_none()
    };
    match root {
        Root::Array(environments) if environments.iter().any(is_environment) => {
            for environment in environments {
                add(member(environment.get(), "features"), loader);
            }
        }
        Root::Array(features) => loader.add_list(Kind::Flag, features),
        environment => add(environment.get("features"), loader),
    }
    Ok(())
}

fn add(features: Option<Raw<'_>>, loader: &mut Loader) {
    let features = features.and_then(|features| items(features.get()));
    loader.add_list(Kind::Flag, &features.unwrap_or_default());
}

pub(crate) fn write(set: &FlagSet) -> String {
    set.tables.get(Kind::Flag).to_array()
}
