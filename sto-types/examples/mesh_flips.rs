//! Improves a triangle mesh by flipping edges, on all of rayon's threads.
//!
//! A flip replaces the edge between two triangles by the other diagonal of the shape that they form. It
//! changes those two and relinks two of their neighbours. Which ones is known only by following links,
//! so there is no order in which locks could be taken.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use rayon::prelude::*;
use sto_types::{TBox, TxResult, Txn, atomically, snapshot};

type Point = (i64, i64);

/// The mesh owns the triangles, so their links are weak.
struct Triangle(TBox<Shape>);

#[derive(Clone, Default)]
struct Shape {
    /// Anticlockwise.
    corners: [Point; 3],
    /// The neighbour that faces each corner, if that edge is not on the border.
    across: [Weak<Triangle>; 3],
}

impl Shape {
    /// The same triangle, listed from another corner.
    fn starting_at(&self, corner: usize) -> Self {
        let mut turned = self.clone();
        turned.corners.rotate_left(corner);
        turned.across.rotate_left(corner);
        turned
    }

    fn corner_facing(&self, neighbour: &Arc<Triangle>) -> usize {
        let faces = |link: &Weak<Triangle>| link.as_ptr() == Arc::as_ptr(neighbour);
        self.across.iter().position(faces).expect("links go both ways")
    }
}

fn twice_the_area([a, b, c]: [Point; 3]) -> i64 {
    (b.0 - a.0) * (c.1 - a.1) - (b.1 - a.1) * (c.0 - a.0)
}

/// Whether `point` is inside the circle through the corners.
fn is_in_circle(corners: [Point; 3], point: Point) -> bool {
    let [a, b, c] = corners.map(|(x, y)| (x - point.0, y - point.1));
    let term = |p: Point, q: Point, r: Point| (p.0 * p.0 + p.1 * p.1) * (q.0 * r.1 - q.1 * r.0);
    term(a, b, c) + term(b, c, a) + term(c, a, b) > 0
}

/// Flips the edge that faces `corner` if that makes the two triangles less thin, and says whether it did.
fn flip<'tx>(tx: &Txn<'tx>, near: &'tx Arc<Triangle>, corner: usize) -> TxResult<bool> {
    let Shape { corners: [a, b, c], across: [far, beyond_ca, beyond_ab] } =
        near.0.get_ref(tx)?.starting_at(corner);
    // `keep` makes the upgraded link last until the commit.
    let Some(far) = tx.keep(far.upgrade()) else { return Ok(false) };
    let shape = far.0.get_ref(tx)?;
    let Shape { corners: [d, ..], across: [_, beyond_bd, beyond_dc] } =
        shape.starting_at(shape.corner_facing(near));
    if !is_in_circle([a, b, c], d) {
        return Ok(false);
    }
    relink(tx, &beyond_bd, far, near)?;
    relink(tx, &beyond_ca, near, far)?;
    near.0.set(
        tx,
        Shape { corners: [a, b, d], across: [beyond_bd, Arc::downgrade(far), beyond_ab] },
    )?;
    far.0.set(
        tx,
        Shape { corners: [d, c, a], across: [beyond_ca, Arc::downgrade(near), beyond_dc] },
    )?;
    Ok(true)
}

fn relink(
    tx: &Txn<'_>,
    outer: &Weak<Triangle>,
    from: &Arc<Triangle>,
    to: &Arc<Triangle>,
) -> TxResult<()> {
    let Some(outer) = tx.keep(outer.upgrade()) else { return Ok(()) };
    outer.0.modify(tx, |shape| shape.across[shape.corner_facing(from)] = Arc::downgrade(to))
}

/// A sheared and shaken grid, whose cells are all cut along their longer diagonal.
fn thin_mesh(side: i64) -> Vec<Arc<Triangle>> {
    let at =
        |x: i64, y: i64| (100 * x + 250 * y + (x * y * 7 + x) % 13, 100 * y + (x * 5 + y * y) % 11);
    let cells = (0..side).flat_map(|x| (0..side).map(move |y| (x, y)));
    let halves = |(x, y)| {
        [[at(x, y), at(x + 1, y), at(x + 1, y + 1)], [at(x, y), at(x + 1, y + 1), at(x, y + 1)]]
    };
    let all_corners: Vec<_> = cells.flat_map(halves).collect();
    let mesh: Vec<_> = all_corners.iter().map(|_| Arc::new(Triangle(TBox::default()))).collect();

    let edges = |[a, b, c]: [Point; 3]| [(b, c), (c, a), (a, b)];
    let mut owners = HashMap::new();
    for (triangle, &corners) in mesh.iter().zip(&all_corners) {
        owners.extend(edges(corners).map(|edge| (edge, Arc::downgrade(triangle))));
    }
    for (triangle, corners) in mesh.iter().zip(all_corners) {
        let across =
            edges(corners).map(|(from, to)| owners.remove(&(to, from)).unwrap_or_default());
        triangle.0.store(Shape { corners, across });
    }
    mesh
}

/// Checks that no triangle is inside out and that neighbours share an edge. Returns the area, doubled.
fn survey(mesh: &[Arc<Triangle>]) -> i64 {
    snapshot(|tx| {
        let mut area = 0;
        for triangle in mesh {
            let shape = triangle.0.get_ref(tx)?;
            for Shape { corners: [_, b, c], across } in
                (0..3).map(|corner| shape.starting_at(corner))
            {
                let Some(other) = tx.keep(across[0].upgrade()) else { continue };
                let other = other.0.get_ref(tx)?;
                assert_eq!(other.starting_at(other.corner_facing(triangle)).corners[1..], [c, b]);
            }
            assert!(twice_the_area(shape.corners) > 0);
            area += twice_the_area(shape.corners);
        }
        Ok(area)
    })
}

fn main() {
    let mesh = thin_mesh(40);
    let (area, mut flips) = (survey(&mesh), 0);
    // The parallel loop is around the transactions. None of them waits for rayon inside its closure.
    let improve =
        |triangle| (0..3).filter(|&corner| atomically(|tx| flip(tx, triangle, corner))).count();
    loop {
        let (flipped, area_meanwhile) =
            rayon::join(|| mesh.par_iter().map(improve).sum::<usize>(), || survey(&mesh));
        assert_eq!(area_meanwhile, area);
        if flipped == 0 {
            break;
        }
        flips += flipped;
    }
    assert!(flips > 0);
    println!("{flips} flips left no edge to improve among {} triangles", mesh.len());
}
