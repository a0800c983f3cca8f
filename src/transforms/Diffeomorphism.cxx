#include "brainwarp/transforms/Diffeomorphism.h"

#include "brainwarp/transforms/SeparableBasis.h"
#include "core/KernelViews.h"
#include "core/Prefetch.h"
#include "kernels/Lanes.h"
#include <limits>
#include <numeric>
#include <utility>

namespace itk::brainwarp
{
namespace
{
/** Appends the cells of a run that the proposal takes under the minimum. A cell that was given to us under it
 * may at least not get worse. */
void FindUnsafe(
  const Field & field, const Field & proposal, std::ptrdiff_t offset, int n, std::vector<std::ptrdiff_t> & unsafe)
{
  std::array<float, kernels::MaximumLanes> before{};
  thread_local std::vector<float> after;
  after.resize(kernels::RoundUp(n));
  if (kernels::JacobianBounds(RowOf(proposal, offset, n), after.data()) >= Diffeomorphism::MinimumJacobian)
  {
    return;
  }
  for (int i = 0, first = -kernels::MaximumLanes; i < n; ++i)
  {
    if (after[i] >= Diffeomorphism::MinimumJacobian)
    {
      continue;
    }
    if (i >= first + kernels::MaximumLanes)
    {
      first = i;
      kernels::JacobianBounds(RowOf(field, offset + i, std::min(n - i, kernels::MaximumLanes)), before.data());
    }
    if (after[i] < before[i - first])
    {
      unsafe.push_back(offset + i);
    }
  }
}

/** Holds a proposal back about its unsafe cells, until none is left. Each slice keeps its own lists of offsets, so
 * slices work in parallel. */
class Repair
{
public:
  Repair(const Field & field, Field & proposal)
    : m_Field(field)
    , m_Proposal(proposal)
    , m_Layout(field.GetLayout())
    , m_Unsafe(m_Layout.size[2])
    , m_Moved(m_Layout.size[2])
  {}

  void Check(const Domain & cells)
  {
    ParallelFor(m_Unsafe.size(), cells.Count(), [&](std::size_t z) {
      cells.ForRowsOf({ static_cast<int>(z), { 0, m_Layout.size[1] } }, [&](const Row & row) {
        PrefetchNeighbours(row, m_Proposal);
        FindUnsafe(m_Field, m_Proposal, row.offset, row.n, m_Unsafe[z]);
      });
    });
  }

  /** After the halving each round takes at least one node back, and a cell with all of them back is as it was. */
  void Run()
  {
    for (std::size_t count = this->CountUnsafe(), round = 0; count > 0; count = this->CountUnsafe(), ++round)
    {
      const double kept = round == 0 ? 0.5 : 0;
      constexpr std::size_t VoxelsPerCell = 200; // what a cell costs here
      ParallelFor(m_Moved.size(), VoxelsPerCell * count, [&](std::size_t z) { this->HoldBack(z, kept); });
      ParallelFor(m_Moved.size(), VoxelsPerCell * count, [&](std::size_t z) { this->CheckAgain(z); });
    }
  }

private:
  using Offsets = std::vector<std::ptrdiff_t>;

  std::size_t CountUnsafe() const
  {
    return std::accumulate(m_Unsafe.begin(), m_Unsafe.end(), std::size_t{ 0 },
                           [](std::size_t sum, const Offsets & cells) { return sum + cells.size(); });
  }

  /** Without repeats, which lie within a slice of each other. */
  Offsets & Distinct(Offsets & offsets) const
  {
    thread_local std::vector<char> seen;
    const std::size_t length = std::size_t{ 2 } << std::ilogb(static_cast<double>(m_Layout.sliceStride));
    seen.resize(std::max(seen.size(), length));
    const auto flag = [&](std::ptrdiff_t offset) -> char & { return seen[offset & (length - 1)]; };
    auto kept = offsets.begin();
    for (const std::ptrdiff_t offset : offsets)
    {
      *kept = offset;
      kept += std::exchange(flag(offset), 1) == 0 ? 1 : 0;
    }
    offsets.erase(kept, offsets.end());
    std::for_each(offsets.begin(), offsets.end(), [&](std::ptrdiff_t offset) { flag(offset) = 0; });
    return offsets;
  }

  void HoldBack(std::size_t z, double kept)
  {
    m_Moved[z].clear();
    Offsets nodes;
    for (std::size_t slice = z - std::min<std::size_t>(z, 1); slice <= z; ++slice)
    {
      for (const std::ptrdiff_t cell : m_Unsafe[slice])
      {
        const std::ptrdiff_t node = slice == z ? cell : cell + m_Layout.sliceStride;
        nodes.insert(nodes.end(), { node, node + 1, node + m_Layout.rowStride, node + m_Layout.rowStride + 1 });
      }
    }
    for (const std::ptrdiff_t node : Distinct(nodes))
    {
      const Vector3 before = m_Field.Get(node);
      if (const Vector3 after = m_Proposal.Get(node); after != before)
      {
        m_Proposal.Set(node, before + kept * (after - before));
        m_Moved[z].push_back(node);
      }
    }
  }

  /** The cells about the nodes that moved, a whole vector at a time. */
  void CheckAgain(std::size_t z)
  {
    m_Unsafe[z].clear();
    Offsets vectors;
    for (std::size_t slice = z; slice < std::min(z + 2, m_Moved.size()); ++slice)
    {
      for (const std::ptrdiff_t node : m_Moved[slice])
      {
        const std::ptrdiff_t cell = slice == z ? node : node - m_Layout.sliceStride;
        for (const std::ptrdiff_t row : { cell, cell - m_Layout.rowStride })
        {
          vectors.push_back(row / kernels::MaximumLanes);
          if (row % kernels::MaximumLanes == 0)
          {
            vectors.push_back(vectors.back() - 1);
          }
        }
      }
    }
    for (const std::ptrdiff_t vector : Distinct(vectors))
    {
      FindUnsafe(m_Field, m_Proposal, vector * kernels::MaximumLanes, kernels::MaximumLanes, m_Unsafe[z]);
    }
  }

  const Field & m_Field;
  Field & m_Proposal;
  const Layout & m_Layout;
  std::vector<Offsets> m_Unsafe;
  std::vector<Offsets> m_Moved;
};
} // namespace

Diffeomorphism::Diffeomorphism(Field field, const Domain & movable)
  : m_Field(std::move(field))
  , m_Nodes(movable.Trimmed(1, 1, m_Field.grid.dimension))
  , m_Cells(m_Nodes.Dilated(1, 0))
{
  m_Proposal.grid = m_Field.grid;
  ParallelFor(3, m_Field.grid.Count(), [&](std::size_t c) { m_Proposal.components[c] = m_Field.components[c].Copy(); });
}

void Diffeomorphism::Propose(const Row & row, const float * const * velocity)
{
  PrefetchNeighbours(row, m_Field);
  PrefetchAhead(row, m_Proposal);
  kernels::Compose(RowOf(m_Field, row.offset, row.n), velocity, m_Proposal.At(row.offset).data());
}

void Diffeomorphism::Commit()
{
  Repair repair(m_Field, m_Proposal);
  repair.Check(m_Cells);
  repair.Run();
  std::swap(m_Field, m_Proposal);
}

void Diffeomorphism::Flow(Field velocity)
{
  float longest = 0;
  for (const Block & block : m_Nodes.GetBlocks())
  {
    m_Nodes.ForRowsOf(block, [&](const Row & row) {
      for (const float * values : velocity.At(row.offset))
      {
        std::for_each(values, values + row.n, [&](float value) { longest = std::max(longest, std::abs(value)); });
      }
    });
  }
  constexpr float MostSteps = 32; // beyond this, each step is cut to a cell
  const int steps = static_cast<int>(std::clamp(std::ceil(longest), 1.0F, MostSteps));
  Multiply(Identity3() / static_cast<double>(steps), m_Nodes, velocity);
  for (int step = 0; step < steps; ++step)
  {
    m_Nodes.ForEachRow([&](const Row & row) { this->Propose(row, velocity.At(row.offset).data()); });
    this->Commit();
  }
}

double JacobianLowerBound(const Field & field)
{
  const Domain cells = Domain::Whole(field.grid.size).Trimmed(0, 1, field.grid.dimension);
  std::vector<float> least(cells.GetBlocks().size(), std::numeric_limits<float>::max());
  ParallelFor(least.size(), cells.Count(), [&](std::size_t b) {
    std::vector<float> bounds(cells.GetLayout().rowStride);
    cells.ForRowsOf(cells.GetBlocks()[b], [&](const Row & row) {
      least[b] = std::min(least[b], kernels::JacobianBounds(RowOf(field, row.offset, row.n), bounds.data()));
    });
  });
  return least.empty() ? 1 : *std::min_element(least.begin(), least.end());
}

Field Subdivide(const Field & field, int factor)
{
  Grid grid = field.grid;
  for (unsigned int d = 0; d < grid.dimension; ++d)
  {
    grid.size[d] = (grid.size[d] - 1) * factor + 1;
    grid.toPhysical.matrix.set_column(d, grid.toPhysical.matrix.get_column(d) / static_cast<double>(factor));
  }
  auto matrices = SeparableBasis::OnNodes(field.grid, AxisBasis::Linear, Basis::Order::ByFunction)->Sample(grid);
  matrices[0] *= factor; // to the units of the smaller cells
  const SeparableOperator expand(matrices);
  Field result(grid);
  for (unsigned int c = 0; c < grid.dimension; ++c)
  {
    expand.Apply(field.components[c], result.components[c]);
  }
  return result;
}
} // namespace itk::brainwarp
