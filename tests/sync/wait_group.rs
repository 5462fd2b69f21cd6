use greenstack::generator;
use greenstack::sync::WaitGroup;

use crate::common::*;
use crate::fail;

in_every_setting!(
    the_only_member_does_not_wait,
    waits_for_every_member_and_for_their_clones,
    members_that_wait_release_each_other,
    a_member_that_panics_has_finished,
    a_generator_can_wait,
);

/// Starts a member that drops a token, after a while, before it leaves.
fn spawn_member(env: &Env, member: WaitGroup, finished: &Drops) -> Task<()> {
    let token = finished.token();
    env.spawn(move || {
        settle();
        drop((token, member));
    })
}

fn the_only_member_does_not_wait(_: &Env) {
    let group = WaitGroup::default();
    drop(group.clone());
    group.wait();
}

fn waits_for_every_member_and_for_their_clones(env: &Env) {
    let (group, finished) = (WaitGroup::new(), Drops::default());
    let parents = (0..4).map(|_| {
        let (inner, member, finished) = (env.clone(), group.clone(), finished.clone());
        env.spawn(move || spawn_member(&inner, member.clone(), &finished))
    });
    let parents = parents.collect();
    group.wait();
    assert_eq!(finished.count(), 4);
    join_all(join_all(parents));
}

fn members_that_wait_release_each_other(env: &Env) {
    let (group, arrived) = (WaitGroup::new(), Drops::default());
    let members = (0..4).map(|_| {
        let (member, arrived) = (group.clone(), arrived.clone());
        env.spawn(move || {
            drop(arrived.token());
            member.wait();
            arrived.count()
        })
    });
    let members = members.collect();
    drop(group);
    assert_eq!(join_all(members), [4; 4]);
}

fn a_member_that_panics_has_finished(env: &Env) {
    let group = WaitGroup::new();
    let member = group.clone();
    let failing = env.spawn(move || {
        let _member = member;
        fail()
    });
    group.wait();
    assert!(failing.try_join().is_err());
}

fn a_generator_can_wait(env: &Env) {
    let (group, finished) = (WaitGroup::new(), Drops::default());
    let member = spawn_member(env, group.clone(), &finished);
    let counts = generator(move |y| {
        group.wait();
        y.yield_(finished.count());
    });
    assert!(counts.eq([1]));
    member.join();
}
