use sha2::{Digest, Sha256};

use crate::Context;

impl Context {
    /// Sets a GrowthBook secure-string attribute: the hex SHA-256 of `salt` and then `value`,
    /// which is how the payload holds the values it is compared with.
    #[must_use]
    pub fn with_secure(self, name: impl AsRef<str>, value: impl AsRef<str>, salt: &str) -> Self {
        self.with(name, secure(salt, value.as_ref()))
    }

    /// Sets a GrowthBook secure-string list, hashing each item as [`with_secure`](Self::with_secure) does.
    #[must_use]
    pub fn with_secure_list(
        self,
        name: impl AsRef<str>,
        values: impl IntoIterator<Item: AsRef<str>>,
        salt: &str,
    ) -> Self {
        let hashed: Vec<_> = values.into_iter().map(|value| secure(salt, value.as_ref())).collect();
        self.with(name, hashed)
    }
}

fn secure(salt: &str, value: &str) -> String {
    let digest = Sha256::new().chain_update(salt).chain_update(value).finalize();
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}
