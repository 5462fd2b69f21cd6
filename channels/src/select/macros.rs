//! `select!` and `select_biased!`.
//!
//! An invocation is parsed one arm at a time and then expanded into three steps: evaluate the
//! handles and build an arm on each, let the engine choose, then finish the chosen arm and run its
//! body. The types it uses are in [`arms`](super::arms).

/// Waits until one of several channel operations can proceed, performs it, and runs its arm.
///
/// | Arm | Runs when |
/// |---|---|
/// | `recv(rx) -> result => body` | `rx` has a message or is disconnected |
/// | `send(tx, value) -> result => body` | `tx` can take a message or is disconnected |
/// | `default => body` | no operation is ready at once |
/// | `default(timeout) => body` | no operation becomes ready within `timeout` |
///
/// `result` is a pattern for what [`recv`](crate::Receiver::recv) or [`send`](crate::Sender::send)
/// would return. Of the operations that are ready, each is equally likely to be chosen;
/// [`select_biased!`](crate::select_biased) takes the first. As in a `match`, arms are separated by
/// commas, which are optional after a block, and the chosen body gives the value of the whole.
///
/// Every handle is evaluated once, in order, before the wait. A send's `value` is evaluated only if
/// its arm is chosen. A body may `break`, `continue` or `return`, and may move or reassign any of
/// the handles. The macro does not allocate. It takes some 50 arms before the compiler asks for a
/// higher `recursion_limit`; for a set known only at run time, use [`Select`](crate::Select).
///
/// At capacity zero, choosing a send arm commits its receiver, which waits for `value` even past a
/// timeout of its own. Compute a slow value before the `select!`.
///
/// # Examples
///
/// ```
/// use greenstack::{chan, go, select};
/// use std::time::Duration;
///
/// let (jobs, queue) = chan::bounded(0);
/// let (_stop, stopped) = chan::bounded::<()>(0);
/// go(move || jobs.send("compile"));
///
/// let job = select! {
///     recv(queue) -> job => job.ok(),
///     recv(stopped) -> _ => None,
///     default(Duration::from_secs(60)) => None,
/// };
/// assert_eq!(job, Some("compile"));
/// ```
///
/// A disconnected channel is always ready. Switch its arm off with [`never`](crate::never):
///
/// ```
/// use greenstack::{chan, select};
///
/// let (tx, mut rx) = chan::unbounded();
/// tx.send(1).unwrap();
/// drop(tx);
///
/// let mut sum = 0;
/// loop {
///     select! {
///         recv(rx) -> n => match n {
///             Ok(n) => sum += n,
///             Err(_) => rx = chan::never(),
///         },
///         default => break,
///     }
/// }
/// assert_eq!(sum, 1);
/// ```
///
/// A send borrows its sender until its value has been computed:
///
/// ```compile_fail,E0505
/// let (tx, _rx) = greenstack::chan::unbounded();
/// greenstack::select! { send(tx, drop(tx)) -> _ => {} }
/// ```
#[macro_export]
macro_rules! select {
    ($($arms:tt)*) => {
        $crate::__select!(@head [Random] [] [] $($arms)*)
    };
}

/// Like [`select!`](crate::select), but of the operations that are ready it takes the first listed.
///
/// An arm that is always ready starves those below it.
///
/// ```
/// use greenstack::{chan, select_biased};
///
/// let (urgent_tx, urgent) = chan::unbounded();
/// let (routine_tx, routine) = chan::unbounded();
/// routine_tx.send("sweep").unwrap();
/// urgent_tx.send("fire").unwrap();
///
/// let first = select_biased! {
///     recv(urgent) -> task => task,
///     recv(routine) -> task => task,
/// };
/// assert_eq!(first, Ok("fire"));
/// ```
#[macro_export]
macro_rules! select_biased {
    ($($arms:tt)*) => {
        $crate::__select!(@head [Biased] [] [] $($arms)*)
    };
}

/// The parser and the expansion behind both macros.
///
/// The parser's state is `[order] [operations] [default]`. `@head` reads an arm up to its `=>` and
/// `@body` reads the rest. Each `__arm` comes from a different expansion, so hygiene makes it a
/// different variable.
#[doc(hidden)]
#[macro_export]
macro_rules! __select {
    (@head $order:tt [] []) => {
        ::core::compile_error!("`select!` needs at least one arm")
    };
    (@head $order:tt $ops:tt $default:tt) => {
        $crate::__select!(@expand $order $ops $default)
    };
    (@head $order:tt $ops:tt $default:tt
        recv($handle:expr $(,)?) -> $result:pat => $($rest:tt)*
    ) => {
        $crate::__select!(@body $order $ops $default
            (operation __arm RecvArm ($handle) () ($result)) $($rest)*)
    };
    (@head $order:tt $ops:tt $default:tt
        send($handle:expr, $value:expr $(,)?) -> $result:pat => $($rest:tt)*
    ) => {
        $crate::__select!(@body $order $ops $default
            (operation __arm SendArm ($handle) ($value) ($result)) $($rest)*)
    };
    (@head $order:tt $ops:tt [] default $(())? => $($rest:tt)*) => {
        $crate::__select!(@body $order $ops [] (default (Now)) $($rest)*)
    };
    (@head $order:tt $ops:tt [] default($timeout:expr $(,)?) => $($rest:tt)*) => {
        $crate::__select!(@body $order $ops [] (default (After($timeout))) $($rest)*)
    };
    (@head $order:tt $ops:tt [$($default:tt)+] default $($rest:tt)*) => {
        ::core::compile_error!("`select!` takes only one `default` arm")
    };
    (@head $order:tt $ops:tt $default:tt $($rest:tt)*) => {
        $crate::__select_error!(@head $($rest)*)
    };

    // The forms of a body. A block is matched as tokens, so that editors can complete inside it.
    (@body $order:tt [$($ops:tt)*] $default:tt (operation $($head:tt)*)
        { $($body:tt)* } $(, $($rest:tt)*)?
    ) => {
        $crate::__select!(@head $order [$($ops)* ($($head)* { $($body)* })] $default $($($rest)*)?)
    };
    (@body $order:tt [$($ops:tt)*] $default:tt (operation $($head:tt)*)
        { $($body:tt)* } $next:ident $args:tt $($rest:tt)*
    ) => {
        $crate::__select!(@head $order [$($ops)* ($($head)* { $($body)* })] $default
            $next $args $($rest)*)
    };
    (@body $order:tt [$($ops:tt)*] $default:tt (operation $($head:tt)*)
        $body:expr $(, $($rest:tt)*)?
    ) => {
        $crate::__select!(@head $order [$($ops)* ($($head)* { $body })] $default $($($rest)*)?)
    };
    (@body $order:tt $ops:tt [] (default $timeout:tt) { $($body:tt)* } $(, $($rest:tt)*)?) => {
        $crate::__select!(@head $order $ops [$timeout { $($body)* }] $($($rest)*)?)
    };
    (@body $order:tt $ops:tt [] (default $timeout:tt)
        { $($body:tt)* } $next:ident $args:tt $($rest:tt)*
    ) => {
        $crate::__select!(@head $order $ops [$timeout { $($body)* }] $next $args $($rest)*)
    };
    (@body $order:tt $ops:tt [] (default $timeout:tt) $body:expr $(, $($rest:tt)*)?) => {
        $crate::__select!(@head $order $ops [$timeout { $body }] $($($rest)*)?)
    };
    (@body $order:tt $ops:tt $default:tt $head:tt $($rest:tt)*) => {
        $crate::__select_error!(@body $($rest)*)
    };

    (@expand $order:tt $ops:tt []) => {
        $crate::__select!(@expand $order $ops [(Never) {
            ::core::unreachable!("a `select!` with no `default` always chooses an arm")
        }])
    };
    (@expand [$order:ident]
        [$(($arm:ident $kind:ident ($handle:expr) ($($value:expr)?) ($result:pat) $body:tt))*]
        [($($timeout:tt)*) $otherwise:tt]
    ) => {
        // A `match` keeps temporaries, such as the timer in `recv(after(..))`, alive to the end.
        match ($(&$handle,)*) {
            ($($arm,)*) => {
                let __timeout = $crate::__private::Timeout::$($timeout)*;
                $(let mut $arm = $crate::__private::$kind::new($arm);)*
                $crate::__private::select(
                    [$($arm.arm()),*],
                    __timeout,
                    $crate::__private::Order::$order,
                );
                $(if $arm.is_chosen() {
                    let __result = $arm.take().finish($($value)?);
                    let $result = __result;
                    $body
                } else)* {
                    $otherwise
                }
            }
        }
    };
}

/// Says what is wrong with the arm at which the parser stopped.
#[doc(hidden)]
#[macro_export]
macro_rules! __select_error {
    (@head recv($handle:expr $(,)?) $($rest:tt)*) => {
        ::core::compile_error!(
            "expected `-> result =>` after `recv(..)`; write `-> _` to ignore the result"
        )
    };
    (@head recv $($rest:tt)*) => {
        ::core::compile_error!("`recv` takes one argument: `recv(receiver) -> result => body`")
    };
    (@head send($handle:expr, $value:expr $(,)?) $($rest:tt)*) => {
        ::core::compile_error!(
            "expected `-> result =>` after `send(..)`; write `-> _` to ignore the result"
        )
    };
    (@head send $($rest:tt)*) => {
        ::core::compile_error!(
            "`send` takes two arguments: `send(sender, value) -> result => body`"
        )
    };
    (@head default $($rest:tt)*) => {
        ::core::compile_error!("expected `default => body` or `default(timeout) => body`")
    };
    (@head $found:tt $($rest:tt)*) => {
        ::core::compile_error!(::core::concat!(
            "expected `recv`, `send` or `default`, found `",
            ::core::stringify!($found),
            "`",
        ))
    };
    (@body $(, $($rest:tt)*)?) => {
        ::core::compile_error!("expected an expression after `=>`")
    };
    (@body $body:expr; $($rest:tt)*) => {
        ::core::compile_error!("the arms of `select!` are separated by `,`, not `;`")
    };
    (@body $($rest:tt)*) => {
        ::core::compile_error!("expected `,` after the body of this `select!` arm")
    };
}
