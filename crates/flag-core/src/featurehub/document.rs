//! A poll response, which lists environments, or a bare list of features.

use crate::json::raw::Raw;

use crate::json::raw::{items, member};
use crate::load::Loader;
use crate::load::root::Root;
use crate::set::entry::Kind;
use crate::{FlagSet, ParseError};

pub(crate) fn read(root: &Root, loader: &mut Loader) -> Result<(), ParseError> {
    let features_of = |item: &Raw| member(item.get(), "features").is_some();
    match root {
        Root::Array(environments) if environments.iter().any(features_of) => {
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
