//! The parser and the writer, on any input and against each other.

use bgf_h248::text::{Form, Item, Tree, Writer};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

#[derive(Clone, Debug, PartialEq)]
struct Plain {
    name: String,
    value: String,
    children: Vec<Plain>,
}

fn any_item() -> impl Strategy<Value = Plain> {
    let flat = || {
        (
            "[a-z]{3}/[a-z0-9*]{1,5}",
            "[A-Za-z0-9$*_.:-]{0,6}|\\[[0-9:, ]{1,6}\\]",
        )
    };
    let leaf = flat().prop_map(|(name, value)| Plain {
        name,
        value,
        children: Vec::new(),
    });
    leaf.prop_recursive(6, 40, 4, move |inner| {
        (flat(), prop::collection::vec(inner, 0..4)).prop_map(|((name, value), children)| Plain {
            name,
            value,
            children,
        })
    })
}

fn write(item: &Plain, out: &mut Writer) {
    out.name(&item.name);
    if !item.value.is_empty() {
        out.value(&item.value);
    }
    out.open();
    item.children.iter().for_each(|child| write(child, out));
    out.close_or_omit();
}

fn read(item: Item) -> Plain {
    Plain {
        name: item.name().into(),
        value: item.value().into(),
        children: item.children().map(read).collect(),
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(248), failure_persistence: None, ..Config::with_cases(500) })]

    #[test]
    fn what_is_written_is_read_back_and_no_part_of_it_passes_for_the_whole(item in any_item(), is_long: bool, cut: prop::sample::Index) {
        let item = Plain { name: "T".into(), value: "1".into(), children: vec![item] };
        let mut out = Writer::new(if is_long { Form::Long } else { Form::Short });
        write(&item, &mut out);
        let (text, mut tree) = (format!("MEGACO/2 [::1]:2944 ; comment\n{}", out.finish()), Tree::default());
        let message = tree.parse(&text).unwrap();
        prop_assert_eq!((message.error, message.header.mid), (None, "[::1]:2944"));
        prop_assert_eq!(message.items.map(read).collect::<Vec<_>>(), [item]);
        prop_assert!(tree.parse(&text[..cut.index(text.len())]).map_or(true, |it| it.items.count() == 0));
    }

    #[test]
    fn any_text_gives_items_that_lie_within_it(body in r#"(L|T=1|[a=,;"<>#\[\]{}{}\\/*é\n ]){0,40}"#) {
        let (text, mut tree) = (format!("!/1 <a> {body}"), Tree::default());
        for item in tree.parse(&text).unwrap().items.flat_map(Item::walk) {
            prop_assert!(body.contains(item.source()) && item.source().contains(item.name()) && item.source().contains(item.value()));
        }
    }
}
