//! A program divided into parts that share no variable, with the state that a warm start keeps.

use petgraph::unionfind::UnionFind;

use super::block::Block;
use super::cone::Cone;
use super::coordinate::Coordinate;
use super::fault::{self, Fault, name_some};
use super::passes::{self, BlockFault};
use super::program::Program;
use super::row::{EntryIndex, Row};
use super::scale::{self, SizeHints};
use super::single_row::SingleRow;
use super::termination::is_unbounded;
use super::tuning::TUNING;

/// The caller's proximal term, `sum of weight / 2 * (x - centre)^2`, on the first coordinates.
#[derive(Clone, Copy)]
pub(super) struct ProximalTerm<'a> {
    pub weights: &'a [f64],
    pub centre: &'a [f64],
}

/// Where one of the program's rows is: `blocks[block].rows[row]`.
#[derive(Clone, Copy)]
struct RowIndex {
    block: usize,
    row: usize,
}

#[derive(Default)]
pub(super) struct Partition {
    /// Variables in no row.
    lone: Vec<Coordinate>,
    blocks: Vec<Block>,
    rows: Vec<RowIndex>,
}

impl Partition {
    /// A cold start. The first `weighted` coordinates will be given weights.
    pub fn new(
        program: &Program,
        names: &[String],
        hints: SizeHints,
        weighted: usize,
    ) -> Result<Partition, Fault> {
        if let Some(empty) = program.coordinates.iter().find(|c| c.is_empty()) {
            return Err(Fault::Infeasible(name_some(names, [empty])));
        }
        let typical = scale::typical_amounts(program, hints);
        let row_sizes = scale::row_sizes(program, |index| Some(typical[index]));
        let mut groups = connect(program);
        let mut block_of = vec![None; groups.len()];
        let mut partition = Partition::default();
        for (index, (shape, typical)) in program.rows.iter().zip(row_sizes).enumerate() {
            let group = groups.find_mut(program.coordinates.len() + index);
            let block = *block_of[group].get_or_insert(partition.blocks.len());
            partition.add_row(
                block,
                Row {
                    constant: shape.constant,
                    equality: shape.equality,
                    typical,
                    ..Row::default()
                },
            );
        }
        let mut cones = program.cones.iter().peekable();
        for original in &program.coordinates {
            let coordinate = cold_start(original, typical[original.index]);
            let Some(block) = block_of[groups.find_mut(original.index)] else {
                partition.lone.push(coordinate);
                continue;
            };
            if let Some(cone) = cones.next_if(|cone| cone.start == original.index) {
                let block = &mut partition.blocks[block];
                let start = block.coordinates.len();
                block.cones.push(Cone::new(start..start + cone.len()));
            }
            partition.add_coordinate(block, coordinate);
        }
        for block in partition
            .blocks
            .iter_mut()
            .filter(|block| block.rows.len() == 1)
        {
            block.single_row = SingleRow::of(&block.coordinates, weighted);
        }
        Ok(partition)
    }

    fn add_row(&mut self, block: usize, row: Row) {
        if block == self.blocks.len() {
            self.blocks.push(Block::default());
        }
        let rows = &mut self.blocks[block].rows;
        self.rows.push(RowIndex {
            block,
            row: rows.len(),
        });
        rows.push(row);
    }

    /// Renumbers the coordinate's rows from the program's to the block's.
    fn add_coordinate(&mut self, home: usize, mut coordinate: Coordinate) {
        let block = &mut self.blocks[home];
        let position = block.coordinates.len();
        if block
            .cones
            .last()
            .is_some_and(|cone| cone.members.contains(&position))
        {
            coordinate.cone = Some(block.cones.len() - 1);
        }
        for (place, entry) in coordinate.entries.iter_mut().enumerate() {
            debug_assert_eq!(self.rows[entry.row].block, home);
            entry.row = self.rows[entry.row].row;
            block.rows[entry.row].entries.push(EntryIndex {
                coordinate: position,
                entry: place,
            });
        }
        block.coordinates.push(coordinate);
    }

    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    /// The multiplier of one of the program's rows.
    pub fn multiplier(&self, row: usize) -> Option<f64> {
        let index = self.rows.get(row)?;
        Some(self.blocks[index.block].rows[index.row].multiplier)
    }

    /// Writes the first coordinates of the minimum to `x`. Unless the set is `known_feasible`, a minimum
    /// at a pole shows that it is empty, as `x + y <= 0` is under `log(x)`.
    pub fn solve(
        &mut self,
        names: &[String],
        proximal: ProximalTerm,
        known_feasible: bool,
        x: &mut [f64],
    ) -> Result<(), Fault> {
        for coordinate in &mut self.lone {
            proximal.load(coordinate);
            coordinate.set_anchor(&[]);
            coordinate.minimise(&[]);
            if is_unbounded(coordinate) || !coordinate.x.is_finite() {
                return Err(fault::unbounded(names, std::slice::from_ref(coordinate)));
            }
            store(names, coordinate, x)?;
        }
        for block in &mut self.blocks {
            if let Some(single_row) = &mut block.single_row
                && single_row.solve(&mut block.rows[0], proximal.weights, proximal.centre, x)
            {
                continue;
            }
            block.coordinates.iter_mut().for_each(|c| proximal.load(c));
            passes::solve(block).map_err(|fault| match fault {
                BlockFault::Unbounded => fault::unbounded(names, &block.coordinates),
                BlockFault::Stalled => Fault::Stalled(name_some(names, &block.coordinates)),
            })?;
            let is_at_pole = |c: &Coordinate| {
                c.weight == 0.0 && c.near_pole(c.x, TUNING.pole_margin * c.typical)
            };
            if !known_feasible && block.coordinates.iter().any(is_at_pole) {
                return Err(Fault::Infeasible(name_some(names, &block.coordinates)));
            }
            block
                .coordinates
                .iter()
                .try_for_each(|c| store(names, c, x))?;
        }
        Ok(())
    }
}

impl ProximalTerm<'_> {
    fn load(self, coordinate: &mut Coordinate) {
        if let Some(&weight) = self.weights.get(coordinate.index) {
            coordinate.weight = weight;
            coordinate.centre = self.centre[coordinate.index];
        }
    }
}

/// A search that ends where all searches stop has found nothing.
fn store(names: &[String], coordinate: &Coordinate, x: &mut [f64]) -> Result<(), Fault> {
    if coordinate.x.abs() >= TUNING.far {
        return Err(Fault::Stalled(name_some(names, [coordinate])));
    }
    if let Some(value) = x.get_mut(coordinate.index) {
        // Adding zero turns -0 into 0.
        *value = coordinate.x + 0.0;
    }
    Ok(())
}

/// The connected components of the coordinates and the rows, which are numbered after them.
fn connect(program: &Program) -> UnionFind<usize> {
    let first_row = program.coordinates.len();
    let mut groups = UnionFind::new(first_row + program.rows.len());
    for coordinate in &program.coordinates {
        for entry in &coordinate.entries {
            groups.union(coordinate.index, first_row + entry.row);
        }
    }
    for cone in &program.cones {
        for member in cone.clone() {
            groups.union(cone.start, member);
        }
    }
    groups
}

fn cold_start(original: &Coordinate, typical: f64) -> Coordinate {
    let mut coordinate = original.clone();
    coordinate.typical = typical;
    coordinate.amount = TUNING.pass_factor * typical;
    // A variable that nothing values stays as near zero as it may.
    let matters = original.has_objective() || original.all_terms().next().is_some();
    coordinate.x = scale::starting_point(original, if matters { typical } else { 0.0 });
    coordinate
}
