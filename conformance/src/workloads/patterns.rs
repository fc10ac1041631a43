//! Patterns as people write them, each with the kind of text that it is used on.

use serde_json::json;

/// One pattern. It matches some of its texts, and not others.
#[derive(Debug)]
pub struct Row {
    /// What it is.
    pub name: &'static str,
    /// The pattern, which JavaScript and the `regex` crate read alike.
    pub source: String,
    /// Whether it ignores case.
    pub ignore_case: bool,
    /// The attribute's values.
    pub texts: Vec<String>,
}

impl Row {
    /// A document whose flag `f` is on where the attribute `text` matches.
    pub fn document(&self) -> String {
        let operator = if self.ignore_case { "$regexi" } else { "$regex" };
        let rule = json!({"condition": {"text": {operator: self.source}}, "force": true});
        json!({"f": {"defaultValue": false, "rules": [rule]}}).to_string()
    }
}

/// A word of 5 to 10 letters, the same for one number.
fn word(number: usize) -> String {
    let mut random = fastrand::Rng::with_seed(number as u64);
    (0..random.usize(5..=10)).map(|_| random.lowercase()).collect()
}

fn address(n: usize) -> String {
    let domain = if n.is_multiple_of(4) { "acme".to_owned() } else { word(n * 9) };
    format!("{}.{}@{domain}.example", word(n), word(n + 1))
}

fn user_agent(n: usize) -> String {
    let (engine, version) = ("AppleWebKit/537.36 (KHTML, like Gecko)", 100 + n % 40);
    match n % 8 {
        0 => format!(
            "Mozilla/5.0 (X11; Linux x86_64; rv:{version}.0) Gecko/20100101 Firefox/{version}.0"
        ),
        1 => format!(
            "Mozilla/5.0 (iPhone; CPU iPhone OS 17_{} like Mac OS X) {engine} Version/17.4 Mobile/15E148 Safari/604.1",
            n % 7
        ),
        2 => format!(
            "Mozilla/5.0 (Linux; Android 14; Pixel 8) {engine} Chrome/{version}.0.0.0 Mobile Safari/537.36"
        ),
        3 => format!(
            "Mozilla/5.0 (compatible; {}Bot/2.1; +https://search.example/bot.html)",
            word(n)
        ),
        _ => format!(
            "Mozilla/5.0 (Windows NT 10.0; Win64; x64) {engine} Chrome/{version}.0.0.0 Safari/537.36"
        ),
    }
}

fn url(n: usize) -> String {
    let page = ["en/products/4711", "checkout/payment", "de/blog/news", "static/logo.png"][n % 4];
    let source = ["google", "newsletter", "bing", "partner", "direct"][n % 5];
    format!(
        "https://shop.example/{page}?session={}&utm_source={source}&utm_campaign={}&page={n}",
        word(n),
        word(n + 5)
    )
}

/// The patterns of the benchmark.
pub fn rows() -> Vec<Row> {
    let list = |count, item: &dyn Fn(usize) -> String| {
        Vec::from_iter((0..count).map(item)).join("|").replace('.', r"\.")
    };
    let row = |name, source: &str, ignore_case, text: fn(usize) -> String| Row {
        name,
        source: source.to_owned(),
        ignore_case,
        texts: (0..256).map(text).collect(),
    };
    vec![
        row("`.*@acme\\.example$` on an address", r".*@acme\.example$", false, address),
        row(
            "The form of an address",
            r"^[\w.+-]+@(acme|globex|initech)\.(example|com)$",
            false,
            address,
        ),
        row("500 addresses", &format!("^({})$", list(500, &|n| address(n * 2))), false, address),
        row(
            "2,000 domains, in any case",
            &format!(r"@({})\.example$", list(2000, &word)),
            true,
            address,
        ),
        row("`firefox`, in any case, on a user agent", "firefox", true, user_agent),
        row(
            "Eight mobile devices, in any case",
            "android|webos|iphone|ipad|ipod|blackberry|iemobile|opera mini",
            true,
            user_agent,
        ),
        row("600 robots, in any case", &list(600, &|n| word(n) + "bot"), true, user_agent),
        row("Three whole words, in any case", r"\b(bot|crawler|spider)\b", true, user_agent),
        row("A range of browser versions", r"Chrome/1[23][0-9]\.", false, user_agent),
        row("A device and its system", r"(iPhone|iPad).*OS 1[5-7]_", false, user_agent),
        row("`.*checkout.*` on a URL", ".*checkout.*", false, url),
        row("A query parameter with two values", "[?&]utm_source=(google|bing)(&|$)", false, url),
        row(
            "A path with a language and an id",
            r"^https://shop\.example/(en|de)/products/[0-9]+",
            false,
            url,
        ),
        row("A file's ending", r"\.(png|jpe?g|gif)(\?|$)", true, url),
    ]
}
