use flag_core::Format;
use flag_repo::Error;
use http::Method;
use percent_encoding::percent_decode_str;
use url::Url;

use super::{Protocol, Rules, parse, polls_every};
use crate::request::Request;
use crate::{USER_AGENT, config_error};

pub(crate) struct Sentry;

impl Protocol for Sentry {
    fn format(&self) -> Format {
        Format::Sentry
    }

    fn rules(&self) -> Rules {
        polls_every(60)
    }

    /// From `{scheme}://{key}@{host}[/prefix]/{project}`, the project's API and its key.
    fn locate(&self, dsn: &str) -> Result<(Url, Option<String>), Error> {
        let lacks = |part| {
            config_error(format_args!("the DSN has no {part}; expected https://KEY@HOST/PROJECT"))
        };
        let mut url = parse("DSN", dsn)?;
        let key = percent_decode_str(url.username()).decode_utf8_lossy().into_owned();
        let is_token = |c: char| c.is_ascii_graphic() && !matches!(c, ',' | '=');
        if key.is_empty() || !key.chars().all(is_token) {
            return Err(lacks("valid key"));
        }
        let path = match url.path().rsplit_once('/') {
            Some((prefix, project)) if !project.is_empty() => format!("{prefix}/api/{project}"),
            _ => return Err(lacks("project")),
        };
        url.set_path(&path);
        url.set_query(None);
        url.set_username("").and(url.set_password(None)).map_err(|()| lacks("host"))?;
        Ok((url, Some(key)))
    }

    fn document(&self, base: &Url, key: &str, _: Option<&str>) -> Result<Request, Error> {
        let auth = format!("Sentry sentry_version=7, sentry_client={USER_AGENT}, sentry_key={key}");
        let request = Request::at(base, ["feature-flags", ""]).json(Method::POST, "{}");
        request.header("x-sentry-auth", Some(&auth))
    }
}
