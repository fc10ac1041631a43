//! URL targeting, and variations forced by a query string.

use std::sync::Arc;

use url::{Position, Url};

use super::wire;
use crate::Problem;
use crate::eval::scope::{Mode, Scope};
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::matching::pattern::Pattern;
use crate::matching::truth::Truth;

/// Stands for `*` while a simple pattern goes through the URL parser.
const WILDCARD: &str = "_____";

#[derive(Debug)]
pub(super) struct UrlTarget {
    include: bool,
    /// `None` is a pattern that did not compile.
    parts: Option<Parts>,
}

/// All must match.
type Parts = Box<[(Part, Arc<Pattern>)]>;

#[derive(Debug)]
enum Part {
    Whole,
    Host,
    Path,
    Fragment,
    Query(String),
}

impl UrlTarget {
    pub(super) fn new(wire: &wire::UrlPattern, at: At, cx: &mut Compiler) -> Self {
        let parts = match wire.kind.as_deref() {
            Some("regex") => {
                cx.check_slashes(&wire.pattern, "url", at);
                cx.pattern(&wire.pattern, false, at).map(|p| [(Part::Whole, p)].into())
            }
            Some("simple") => simple(&wire.pattern, at, cx),
            _ => {
                cx.report(Problem::UnknownOperator, at, "a URL pattern is `simple` or `regex`");
                None
            }
        };
        Self { include: wire.include != Some(false), parts }
    }

    fn matches(&self, url: &Url, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
        let Some(parts) = &self.parts else { return Truth::False };
        Truth::all(parts, |(part, pattern)| {
            let mut search = |text: &str| scope.search(pattern, text);
            match part {
                Part::Whole => Truth::any([url.as_str(), &url[Position::BeforePath..]], search),
                Part::Host => search(host(url)),
                Part::Path => search(url.path()),
                Part::Fragment => url.fragment().map_or(Truth::False, search),
                Part::Query(name) => {
                    let value = url.query_pairs().find(|(key, _)| key == name);
                    search(&value.unwrap_or_default().1)
                }
            }
        })
    }
}

fn simple(pattern: &str, at: At, cx: &mut Compiler) -> Option<Parts> {
    // `example.com/a` starts with a host, but `/a.html` and `a` are paths.
    let has_host = pattern.split([':', '/', '?']).next().is_some_and(|start| start.contains('.'));
    let text = [if has_host { "https://" } else { "" }, pattern].concat().replace('*', WILDCARD);
    let Some(url) = parse(&text, WILDCARD) else {
        cx.invalid_pattern(pattern, "it is not a URL", at);
        return None;
    };
    let path = url.path().strip_prefix('/').unwrap_or(url.path());
    let path = format!("/?{}/?", glob(path.strip_suffix('/').unwrap_or(path)));
    let fragment = url.fragment().filter(|fragment| !fragment.is_empty());
    [(Part::Host, glob(host(&url))), (Part::Path, path)]
        .into_iter()
        .chain(fragment.map(|fragment| (Part::Fragment, glob(fragment))))
        .chain(url.query_pairs().map(|(name, value)| (Part::Query(name.into()), glob(&value))))
        .map(|(part, source)| Some((part, cx.pattern(&format!("^{source}$"), true, at)?)))
        .collect()
}

fn glob(text: &str) -> String {
    let escape =
        |c: char| (c.is_ascii_punctuation() && c != '_').then_some('\\').into_iter().chain([c]);
    text.chars().flat_map(escape).collect::<String>().replace(WILDCARD, ".*")
}

fn host(url: &Url) -> &str {
    &url[Position::BeforeHost..Position::AfterPort]
}

fn parse(url: &str, default_host: &str) -> Option<Url> {
    Url::parse(&format!("https://{default_host}")).ok()?.join(url).ok()
}

/// No excluding target matches, and an including one does, if there are any.
pub(super) fn is_targeted(
    url: &str,
    targets: &[UrlTarget],
    scope: &mut Scope<'_, '_, impl Mode>,
) -> Truth {
    let url = parse(url, "_");
    let of = |include: bool| targets.iter().filter(move |target| target.include == include);
    let mut any = |include: bool| match &url {
        Some(url) => Truth::any(of(include), |target| target.matches(url, scope)),
        None => Truth::False,
    };
    let is_included =
        if of(true).next().is_some() { any(true) } else { (!targets.is_empty()).into() };
    is_included.min(!any(false))
}

/// The variation that `?{key}={index}` asks for. Like `parseInt`, it reads the leading digits.
pub(super) fn query_override(key: &str, url: &str, variations: usize) -> Option<usize> {
    let query = url.split('?').nth(1)?.split('#').next()?;
    let mut pairs = query.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let (_, value) = pairs.find(|(name, _)| *name == key)?;
    let digits =
        value.strip_prefix('+').unwrap_or(value).split(|c: char| !c.is_ascii_digit()).next()?;
    digits.parse().ok().filter(|index| *index < variations)
}
