//! The page. It is one document, so it works under any path that a router or a proxy gives it.

pub(crate) mod api;

use std::sync::{Arc, LazyLock};

use axum::extract::Request;
use axum::http::header;
use axum::response::{Html, IntoResponse};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

use crate::routes::{Answer, Shared};

struct Page {
    html: String,
    policy: String,
}

static PAGE: LazyLock<Page> = LazyLock::new(|| {
    // A browser hashes the text after it has dropped the carriage returns of a Windows checkout.
    let [style, script] =
        [include_str!("page.css"), include_str!("page.js")].map(|it| it.replace('\r', ""));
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

pub(crate) async fn document(shared: Arc<Shared>, _: Request) -> Answer {
    if shared.access.page_token_is_public() {
        return Err(crate::routes::page_is_off());
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, PAGE.policy.as_str()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Ok((headers, Html(PAGE.html.as_str())).into_response())
}
