//! Programs that would be unsound. Each is checked for its reason, which a doctest cannot do.

use crate::compiler::compile;

#[track_caller]
fn assert_rejected(code: &str, statements: &str) {
    let source = format!(
        "use std::{{mem, thread}}; use greenstack::{{Yielder, generator}};
        fn main() {{ {statements} }}"
    );
    let errors = compile("rejected", &source).expect_err("the program is rejected");
    let mut codes = errors.split("error[").skip(1).peekable();
    let for_that_reason = codes.peek().is_some() && codes.all(|rest| rest.starts_with(code));
    assert!(for_that_reason, "expected {code}:\n{errors}");
}

#[test]
fn sending_a_generator_to_a_thread_or_a_goroutine() {
    for spawn in ["thread::spawn", "greenstack::go"] {
        let program = format!("let g = generator(|y| y.yield_(1)); {spawn}(move || g.count());");
        assert_rejected("E0277", &program);
    }
}

#[test]
fn sharing_a_yielder_with_a_thread_or_a_goroutine() {
    assert_rejected(
        "E0277",
        "generator(|y| thread::scope(|s| drop(s.spawn(|| y.yield_(1)))));",
    );
    assert_rejected(
        "E0277",
        "generator(|y| drop(greenstack::go(move || y.yield_(1))));",
    );
}

#[test]
fn keeping_a_yielder() {
    assert_rejected(
        "E0521",
        "let mut kept = None; generator::scoped(|y: &Yielder<u8>| kept = Some(y), |_| ());",
    );
    assert_rejected(
        "E0521",
        "generator(|outer| mem::forget(generator::<(), _>(move |_| outer.yield_(1))));",
    );
}

#[test]
fn leaking_a_body_that_has_lent_a_borrow_to_a_thread() {
    let program = |constructor| {
        format!(
            "let data = vec![1];
            let mut leaked = {constructor}(|y| thread::scope(|s| {{
                s.spawn(|| data.len());
                y.yield_(());
            }}));
            leaked.next();
            mem::forget(leaked);"
        )
    };
    assert_rejected("E0373", &program("generator"));
    assert_rejected("E0133", &program("generator::borrowing"));
}

#[test]
fn yielding_a_reference_into_the_body() {
    assert_rejected(
        "E0597",
        "generator::scoped(|y| { let local = 1; y.yield_(&local); }, |items| items.next());",
    );
}

#[test]
fn taking_a_scoped_generator_out_of_its_scope() {
    assert_rejected(
        "E0521",
        "let mut outside = generator(|y| y.yield_(0));
        generator::scoped(|y| y.yield_(1), |inside| mem::swap(inside, &mut outside));",
    );
    assert_rejected(
        "E0521",
        "generator::scoped(|y| y.yield_(0), |outer| {
            generator::scoped(|y| y.yield_(1), |inner| mem::swap(inner, outer))
        });",
    );
}

#[test]
fn ending_a_borrow_before_its_generator() {
    assert_rejected(
        "E0505",
        "let data = vec![1];
        let _items = unsafe { generator::borrowing(|y| y.yield_(data.len())) };
        drop(data);",
    );
}
