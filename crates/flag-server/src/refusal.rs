//! Answers that say no.

use std::fmt::Display;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::message::json;

/// Why a request is refused.
#[derive(Clone, Copy)]
pub(crate) enum Cause {
    MissingToken,
    WrongToken,
    WrongKey,
    Host,
    Origin,
    BadRequest,
    TooLarge,
    Timeout,
    UnknownRoute,
    UnknownFlag,
    BrokenFlag,
    StreamsFull,
    ConnectionsFull,
    NotReady,
    RefreshFailed,
    Internal,
}

impl Cause {
    pub(crate) const ALL: [Self; 16] = [
        Self::MissingToken,
        Self::WrongToken,
        Self::WrongKey,
        Self::Host,
        Self::Origin,
        Self::BadRequest,
        Self::TooLarge,
        Self::Timeout,
        Self::UnknownRoute,
        Self::UnknownFlag,
        Self::BrokenFlag,
        Self::StreamsFull,
        Self::ConnectionsFull,
        Self::NotReady,
        Self::RefreshFailed,
        Self::Internal,
    ];

    /// Its name in the metrics.
    pub(crate) fn label(self) -> &'static str {
        self.label_and_status().0
    }

    pub(crate) fn status(self) -> StatusCode {
        self.label_and_status().1
    }

    fn label_and_status(self) -> (&'static str, StatusCode) {
        match self {
            Self::MissingToken => ("missing_token", StatusCode::UNAUTHORIZED),
            Self::WrongToken => ("wrong_token", StatusCode::UNAUTHORIZED),
            Self::WrongKey => ("wrong_key", StatusCode::UNAUTHORIZED),
            Self::Host => ("host", StatusCode::FORBIDDEN),
            Self::Origin => ("origin", StatusCode::FORBIDDEN),
            Self::BadRequest => ("bad_request", StatusCode::BAD_REQUEST),
            Self::TooLarge => ("too_large", StatusCode::PAYLOAD_TOO_LARGE),
            Self::Timeout => ("timeout", StatusCode::REQUEST_TIMEOUT),
            Self::UnknownRoute => ("unknown_route", StatusCode::NOT_FOUND),
            Self::UnknownFlag => ("unknown_flag", StatusCode::NOT_FOUND),
            Self::BrokenFlag => ("broken_flag", StatusCode::BAD_REQUEST),
            Self::StreamsFull => ("streams_full", StatusCode::TOO_MANY_REQUESTS),
            Self::ConnectionsFull => ("connections_full", StatusCode::SERVICE_UNAVAILABLE),
            Self::NotReady => ("not_ready", StatusCode::INTERNAL_SERVER_ERROR),
            Self::RefreshFailed => ("refresh_failed", StatusCode::BAD_GATEWAY),
            Self::Internal => ("internal", StatusCode::INTERNAL_SERVER_ERROR),
        }
    }
}

/// An error, in OFREP's shape.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Refusal {
    #[serde(skip)]
    pub(crate) cause: Cause,
    #[serde(skip)]
    status: StatusCode,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    error_code: &'static str,
    error_details: String,
}

impl Refusal {
    pub(crate) fn new(cause: Cause, details: impl Display) -> Self {
        let (status, error_details) = (cause.status(), details.to_string());
        Self { cause, status, key: None, error_code: "GENERAL", error_details }
    }

    /// For SDKs to which the cause's usual status means something else.
    pub(crate) fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub(crate) fn code(self, error_code: &'static str) -> Self {
        Self { error_code, ..self }
    }

    pub(crate) fn about(self, key: &str) -> Self {
        Self { key: Some(key.to_owned()), ..self }
    }

    pub(crate) fn internal(details: impl Display) -> Self {
        Self::new(Cause::Internal, details)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = self.status;
        let advice = match status {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Bearer")]),
            StatusCode::TOO_MANY_REQUESTS => Some([(header::RETRY_AFTER, "10")]),
            _ => None,
        };
        (status, advice, json(&self)).into_response()
    }
}
