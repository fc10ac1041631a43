use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::automaton::Automaton;
use super::program::Op;
use super::*;
use crate::limits::COMPILED_PATTERN_BYTES;

fn compile(source: &str, ignore_case: bool) -> Result<Pattern, Refusal> {
    Pattern::new(source, ignore_case, COMPILED_PATTERN_BYTES, &TableRoom::new(usize::MAX))
}

fn program(tree: Tree) -> Program {
    Program::new(tree, COMPILED_PATTERN_BYTES).unwrap()
}

fn test(source: &str, text: &str) -> Truth {
    compile(source, false).unwrap().test(text)
}

fn tree(source: &str, ignore_case: bool) -> Option<Tree> {
    Tree::new(syntax::parse(source).ok()?, ignore_case).ok()
}

fn list(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join("|")
}

#[test]
fn modifiers_apply_within_their_group() {
    for (source, hit, miss) in [
        ("(?i:chrome)/X", "CHROME/X", "chrome/x"),
        ("(?i:a(?-i:b)c)", "AbC", "ABC"),
        ("(?s:a.)b.", "a\nbc", "a\nb\n"),
        ("(?m:^b$)", "a\nb\rc", "ab\nc"),
        (r"(a)(?i:\1)", "aA", "Aa"),
        (r"^[\c1]$", "\u{11}", "c"),
        (r"^\c1$", r"\c1", "\u{11}"),
    ] {
        assert_eq!(
            [test(source, hit), test(source, miss)],
            [Truth::True, Truth::False],
            "{source}"
        );
    }
    for source in ["(?i)a", "(?ii:a)", "(?i-i:a)", "(?-:a)", "(?x:a)", "(?<=a)*", r"(?<n>a)[\k]"] {
        assert!(matches!(compile(source, false), Err(Refusal::Invalid(_))), "{source}");
    }
}

#[test]
fn optional_ends_leave_plain_text() {
    assert!(matches!(compile(r".*@acme\.example$", false), Ok(Pattern::Suffix(_))));
    assert!(matches!(compile("(.*)checkout.*", false), Ok(Pattern::Substring(_))));
    assert!(matches!(compile("^.*checkout", false), Ok(Pattern::Engine(_))));
}

#[test]
fn a_list_becomes_a_tree_with_no_choices() {
    let program = program(tree(&list(500, |n| format!("user{n}@")), false).unwrap());
    assert!(!program.ops.iter().any(|op| matches!(op, Op::Split { .. })));
}

#[test]
fn lists_as_long_as_people_paste_work() {
    let addresses =
        format!("^({})$", list(5000, |n| format!(r"first\.last{n}@company-{n}\.example")));
    assert_eq!(test(&addresses, "first.last4999@company-4999.example"), Truth::True);
    assert_eq!(test(&addresses, "first.last4999@company-4998.example"), Truth::False);
    let domains =
        compile(&format!("({})$", list(2000, |n| format!(r"{n}-größe\.example"))), true).unwrap();
    assert_eq!(
        [domains.test("a@1999-GRÖßE.example"), domains.test("a@x.example")],
        [Truth::True, Truth::False]
    );
}

#[test]
fn look_around_is_right_on_a_long_url() {
    let domains = list(500, |n| format!(r"shop{n}\.example"));
    let padding = "filter=value&".repeat(640);
    for (source, hit, miss) in [
        (
            format!("(?!.*(?:{domains}))[a-z]+="),
            format!("{padding}shop500.example"),
            format!("{padding}shop499.example"),
        ),
        (
            format!("(?<=(?:{domains}).*)[a-z]+&"),
            format!("shop7.example{padding}"),
            format!("{padding}shop7.example"),
        ),
        ("(?=.*a.*b.*z)(?<!q.*)f".to_owned(), format!("{padding}bz"), format!("q{padding}bz")),
    ] {
        assert_eq!([test(&source, &hit), test(&source, &miss)], [Truth::True, Truth::False]);
    }
}

#[test]
fn a_limit_gives_no_answer() {
    assert_eq!(test(r"^(a|a?)+\1$", &format!("{}b", "a".repeat(100))), Truth::Unknown);
    let nested = format!("{}a{}", "(".repeat(200), ")".repeat(200));
    for source in ["((a{1000}){1000}){1000}", &nested, &"a".repeat(PATTERN_BYTES + 1)] {
        assert!(matches!(compile(source, false), Err(Refusal::PastLimit(_) | Refusal::NoRoom(_))));
    }
}

fn patterns() -> impl Strategy<Value = String> {
    let atoms =
        ["a", "b", "ab", "Ab", "ba", "-", "é", "😀", ".", r"\w", r"\S", "[^a]", "[a-é]", r"\n"];
    let leaf = prop_oneof![
        6 => prop::sample::select(atoms.to_vec()),
        1 => prop::sample::select(vec!["^", "$", r"\b", r"\B", ""]),
    ];
    leaf.prop_map(str::to_owned).prop_recursive(4, 32, 5, |inner| {
        let openings =
            vec!["(", "(?:", "(?:", "(?i:", "(?-i:", "(?m:", "(?=", "(?!", "(?<=", "(?<!"];
        let counts = vec!["", "", "*", "+", "?", "*?", "{2}", "{1,3}", "{2,}"];
        let group = (prop::sample::select(openings), prop::collection::vec(inner.clone(), 1..6));
        prop_oneof![
            prop::collection::vec(inner, 2..4).prop_map(|parts| parts.concat()),
            (group, prop::sample::select(counts)).prop_map(|((opening, parts), count)| format!(
                "{opening}{}){count}",
                parts.join("|")
            )),
        ]
    })
}

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(18), failure_persistence: None, ..Config::default() })]

    #[test]
    fn each_fast_path_agrees_with_the_plain_search(
        source in patterns(),
        ignore_case: bool,
        texts in prop::collection::vec("[aaabbAB \\-]{0,9}|[abAéÉ😀☃\u{2028}\n\\-]{0,7}", 8),
    ) {
        let Some(mut as_written) = tree(&source, ignore_case) else { return Ok(()) };
        // With references, a program keeps the order of its alternatives.
        as_written.has_references = true;
        let plain = Program { first_units: None, ..program(as_written) };
        let listed = program(tree(&source, ignore_case).unwrap());
        let (automaton, whole) = (Automaton::new(&listed, 100_000), compile(&source, ignore_case).unwrap());
        for text in &texts {
            let units: Vec<u16> = text.encode_utf16().collect();
            let Ok(expected) = plain.search_directly(&units, 1_000_000) else { continue };
            let by_table = automaton.as_ref().and_then(|it| it.is_match(text));
            prop_assert_eq!(by_table.unwrap_or(expected), expected, "the automaton on {:?}", text);
            prop_assert_eq!(listed.search(text), expected.into(), "the search on {:?}", text);
            prop_assert_eq!(listed.search_linearly(&units).ok(), Some(expected), "the linear search on {:?}", text);
            prop_assert_eq!(whole.test(text), expected.into(), "the pattern on {:?}", text);
        }
    }
}
