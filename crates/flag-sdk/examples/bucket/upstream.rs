//! One object in a bucket, as an upstream.

use std::sync::Arc;

use flag_sdk::{Error, ErrorKind, Fetched, Upstream, async_trait};
use object_store::path::Path;
use object_store::{GetOptions, ObjectStore};

pub(crate) struct Bucket {
    pub(crate) store: Arc<dyn ObjectStore>,
    pub(crate) path: Path,
}

#[async_trait]
impl Upstream for Bucket {
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        let failed = |error| Error::new(ErrorKind::Storage, error);
        let options = GetOptions::new().with_if_none_match(tag);
        let object = match self.store.get_opts(&self.path, options).await {
            Err(object_store::Error::NotModified { .. }) => return Ok(Fetched::unchanged()),
            result => result.map_err(failed)?,
        };
        let etag = object.meta.e_tag.clone();
        let fetched = Fetched::document(object.bytes().await.map_err(failed)?);
        Ok(match etag {
            Some(etag) => fetched.with_tag(etag),
            None => fetched,
        })
    }
}
