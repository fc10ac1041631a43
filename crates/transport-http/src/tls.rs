//! Whom to trust.

use std::sync::{Arc, LazyLock};

use flag_repo::Error;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::{HttpOptions, config_error};

static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let found = rustls_native_certs::load_native_certs();
    for error in &found.errors {
        tracing::debug!(%error, "some of the system's certificates cannot be read");
    }
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    roots
});

pub(crate) fn config(options: &HttpOptions) -> Result<ClientConfig, Error> {
    let invalid = |why: &dyn std::fmt::Display| {
        config_error(format_args!("a root certificate is not valid: {why}"))
    };
    let mut roots =
        if options.system_roots { SYSTEM_ROOTS.clone() } else { RootCertStore::empty() };
    for pem in &options.roots {
        let before = roots.len();
        for certificate in CertificateDer::pem_slice_iter(pem) {
            roots.add(certificate.map_err(|e| invalid(&e))?).map_err(|e| invalid(&e))?;
        }
        if roots.len() == before {
            return Err(invalid(&"the text has no PEM certificate"));
        }
    }
    #[allow(deprecated, reason = "ring has no post-quantum exchange, but needs no OpenSSL fork")]
    let ring = || Arc::new(rustls::crypto::ring::default_provider());
    let provider = CryptoProvider::get_default().cloned().unwrap_or_else(ring);
    let builder = ClientConfig::builder_with_provider(provider);
    let builder = builder.with_safe_default_protocol_versions().map_err(config_error)?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
