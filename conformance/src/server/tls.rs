use std::sync::Arc;

use anyhow::Result;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::PrivatePkcs8KeyDer;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

/// A new certificate authority, and a certificate that it issued for `localhost`.
#[derive(Debug)]
pub struct Authority {
    /// The authority's own certificate.
    pub pem: String,
    /// The certificate that it issued and its key, which also serve a client.
    pub issued: (String, String),
    config: Arc<ServerConfig>,
}

impl Authority {
    /// Generates the keys and certificates.
    pub fn generate() -> Result<Self> {
        Self::new(false, false)
    }

    /// The same, for a server that wants a client's certificate from this authority.
    pub fn mutual() -> Result<Self> {
        Self::new(true, false)
    }

    /// The server presents the authority's own certificate, as `openssl req -x509` makes one.
    pub fn self_signed() -> Result<Self> {
        Self::new(false, true)
    }

    #[allow(deprecated, reason = "ring is the only provider in this build")]
    fn new(mutual: bool, self_signed: bool) -> Result<Self> {
        let localhost = CertificateParams::new(["localhost".to_owned()])?;
        let mut root = localhost.clone();
        root.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        root.distinguished_name.push(DnType::CommonName, "flag-sdk test authority");
        let root = CertifiedIssuer::self_signed(root, KeyPair::generate()?)?;
        let key = KeyPair::generate()?;
        let leaf = localhost.signed_by(&key, &root)?;

        let mut roots = RootCertStore::empty();
        roots.add(root.der().clone())?;
        let clients = match mutual {
            true => WebPkiClientVerifier::builder(roots.into()).build()?,
            false => WebPkiClientVerifier::no_client_auth(),
        };
        let (served, its_key) =
            if self_signed { (root.der(), root.key()) } else { (leaf.der(), &key) };
        let config = ServerConfig::builder().with_client_cert_verifier(clients).with_single_cert(
            vec![served.clone()],
            PrivatePkcs8KeyDer::from(its_key.serialize_der()).into(),
        )?;
        Ok(Self {
            pem: root.pem(),
            issued: (leaf.pem(), key.serialize_pem()),
            config: Arc::new(config),
        })
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        Arc::clone(&self.config).into()
    }
}
