use crate::load::Loader;
use crate::load::root::Root;
use crate::set::entry::Kind;
use crate::{FlagSet, ParseError};

pub(crate) fn read(root: &Root, loader: &mut Loader) -> Result<(), ParseError> {
    if let Some(flags) = root.get("feature_flags") {
        loader.add_all(Kind::Flag, root, flags);
    }
    loader.keep_other_members(root, &["feature_flags"]);
    Ok(())
}

pub(crate) fn write(set: &FlagSet) -> String {
    let (flags, others) =
        (set.tables.get(Kind::Flag).to_object(), set.header.write_other_members());
    format!(r#"{{"feature_flags":{flags}{others}}}"#)
}
