//! The page. It is one document, so it works under any path that a router or a proxy gives it.

pub(crate) mod api;
pub(crate) mod catalog;

use std::sync::{Arc, LazyLock};

use axum::extract::Request;
use axum::http::header;
use axum::response::{Html, IntoResponse};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

use crate::shared::{Answer, Shared};

struct Page {
    html: String,
    policy: String,
}

/// The page's modules as one. They then share a scope, so their imports, of a line each, are left out.
fn script() -> String {
    let modules = [
        include_str!("dom.js"),
        include_str!("user.js"),
        include_str!("views.js"),
        include_str!("environments.js"),
        include_str!("page.js"),
    ];
    let lines = modules.iter().flat_map(|module| module.split_inclusive('\n'));
    lines.filter(|line| !line.starts_with("import ")).collect()
}

static PAGE: LazyLock<Page> = LazyLock::new(|| {
    // A browser hashes the text after it has dropped the carriage returns of a Windows checkout.
    let [style, script] = [include_str!("page.css"), &script()].map(|it| it.replace('\r', ""));
    let html = include_str!("page.html")
        .replace("<style></style>", &format!("<style>{style}</style>"))
        .replace("></script>", &format!(">{script}</script>"));
    let [style, script] = [style, script].map(|text| STANDARD.encode(Sha256::digest(text)));
    let policy = format!(
        "default-src 'none'; script-src 'sha256-{script}'; style-src 'sha256-{style}'; \
         connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; \
         frame-ancestors 'none'; require-trusted-types-for 'script'"
    );
    Page { html, policy }
});

pub(crate) async fn document(_: Arc<Shared>, (): (), _: Request) -> Answer {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, PAGE.policy.as_str()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Ok((headers, Html(PAGE.html.as_str())).into_response())
}
