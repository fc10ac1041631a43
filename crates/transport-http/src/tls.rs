//! Whom to trust, and who we are.

use std::sync::{Arc, LazyLock};

use flag_repo::Error;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};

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
    let mut given = Vec::new();
    for pem in &options.roots {
        let before = roots.len();
        for certificate in CertificateDer::pem_slice_iter(pem) {
            let certificate = certificate.map_err(|e| invalid(&e))?;
            roots.add(certificate.clone()).map_err(|e| invalid(&e))?;
            given.push(certificate);
        }
        if roots.len() == before {
            return Err(invalid(&"the text has no PEM certificate"));
        }
    }
    #[allow(deprecated, reason = "ring has no post-quantum exchange, but needs no OpenSSL fork")]
    let ring = || Arc::new(rustls::crypto::ring::default_provider());
    let provider = CryptoProvider::get_default().cloned().unwrap_or_else(ring);
    let builder = ClientConfig::builder_with_provider(Arc::clone(&provider));
    let builder = builder.with_safe_default_protocol_versions().map_err(config_error)?;
    let builder = if given.is_empty() {
        builder.with_root_certificates(roots)
    } else {
        let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), provider);
        let verifier = SelfSigned { usual: usual.build().map_err(config_error)?, given };
        builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier))
    };
    let Some((chain, key)) = &options.identity else { return Ok(builder.with_no_client_auth()) };
    let chain: Option<Vec<_>> = CertificateDer::pem_slice_iter(chain).map(Result::ok).collect();
    let chain = chain.filter(|chain| !chain.is_empty());
    let chain = chain.ok_or_else(|| config_error("the client certificate is not PEM text"))?;
    let key = PrivateKeyDer::from_pem_slice(key)
        .map_err(|_| config_error("the client key is not an unencrypted PEM private key"))?;
    let config = builder.with_client_auth_cert(chain, key);
    config.map_err(|error| config_error(error).at("the client certificate and its key"))
}

/// `openssl req -x509` marks a self-signed certificate as an authority's, which the usual verifier
/// refuses from a server. This one accepts it if it is, byte for byte, one that the user gave.
#[derive(Debug)]
struct SelfSigned {
    usual: Arc<WebPkiServerVerifier>,
    given: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for SelfSigned {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.usual.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            // The dates have been checked by the time this error is found; the name has not.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(why)))
                if why.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity)
                    && self.given.contains(certificate) =>
            {
                verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            result => result,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
