#include "brainwarp/Diffeomorphism.h"

#include "KernelViews.h"
#include "brainwarp/SeparableBasis.h"
#include "kernels/Lanes.h"
#include <limits>

namespace itk::brainwarp
{
namespace
{
void SortUnique(std::vector<std::ptrdiff_t> & offsets)
{
  std::sort(offsets.begin(), offsets.end());
  offsets.erase(std::unique(offsets.begin(), offsets.end()), offsets.end());
}

/** From cells to their nodes (direction 1), or from nodes to their cells (-1); only those of `domain`. */
std::vector<std::ptrdiff_t> Adjacent(const std::vector<std::ptrdiff_t> & offsets, int direction, const Domain & domain)
{
  const Layout & layout = domain.GetLayout();
  std::vector<std::ptrdiff_t> adjacent;
  for (const std::ptrdiff_t offset : offsets)
  {
    for (int k = 0; k < 8; ++k)
    {
      const int x = static_cast<int>(offset % layout.rowStride) + direction * (k & 1);
      const int y = static_cast<int>(offset % layout.sliceStride / layout.rowStride) + direction * (k >> 1 & 1);
      const int z = static_cast<int>(offset / layout.sliceStride) + direction * (k >> 2);
      if (const Span span = domain.GetSpan(y, z); x >= span.begin && x < span.end)
      {
        adjacent.push_back(layout.Offset(x, y, z));
      }
    }
  }
  SortUnique(adjacent);
  return adjacent;
}

float BoundOfCell(const Field & field, std::ptrdiff_t cell)
{
  std::array<float, kernels::MaximumLanes> bounds{};
  return kernels::JacobianBounds(RowOf(field, cell, 1), bounds.data());
}
} // namespace

Diffeomorphism::Diffeomorphism(Field field, const Domain & movable)
  : m_Field(std::move(field)), m_Nodes(movable.Trimmed(1, 1, m_Field.grid.dimension)), m_Cells(m_Nodes.Dilated(1, 0))
{
  m_Proposal.grid = m_Field.grid;
  ParallelFor(3, m_Field.grid.Count(), [&](std::size_t c) { m_Proposal.planes[c] = m_Field.planes[c].Copy(); });
}

void Diffeomorphism::Propose(const Row & row, const float * const * velocity)
{
  kernels::Compose(RowOf(m_Field, row.offset, row.n), velocity, m_Proposal.At(row.offset).data());
}

bool Diffeomorphism::IsSafe(std::ptrdiff_t cell) const
{
  // A cell that was given to us under the minimum may at least not get worse.
  const float bound = BoundOfCell(m_Proposal, cell);
  return bound >= MinimumJacobian || bound >= BoundOfCell(m_Field, cell);
}

std::vector<std::ptrdiff_t> Diffeomorphism::FindUnsafeCells() const
{
  std::vector<std::vector<std::ptrdiff_t>> found(m_Cells.GetBlocks().size());
  ParallelFor(found.size(), m_Cells.Count(), [&](std::size_t b) {
    std::vector<float> bounds(m_Cells.GetLayout().rowStride);
    m_Cells.ForRowsOf(m_Cells.GetBlocks()[b], [&](const Row & row) {
      if (kernels::JacobianBounds(RowOf(m_Proposal, row.offset, row.n), bounds.data()) >= MinimumJacobian)
      {
        return;
      }
      for (int i = 0; i < row.n; ++i)
      {
        if (bounds[i] < MinimumJacobian && !this->IsSafe(row.offset + i))
        {
          found[b].push_back(row.offset + i);
        }
      }
    });
  });
  std::vector<std::ptrdiff_t> unsafe;
  for (const auto & cells : found)
  {
    unsafe.insert(unsafe.end(), cells.begin(), cells.end());
  }
  return unsafe;
}

void Diffeomorphism::Commit()
{
  // After the halvings each round takes at least one node back, and a cell with all of them back is as it was.
  constexpr int Halvings = 4;
  std::vector<std::ptrdiff_t> unsafe = this->FindUnsafeCells();
  for (int round = 0; !unsafe.empty(); ++round)
  {
    std::vector<std::ptrdiff_t> moved;
    for (const std::ptrdiff_t node : Adjacent(unsafe, 1, m_Nodes))
    {
      const Vector3 before = m_Field.Get(node);
      if (m_Proposal.Get(node) != before)
      {
        m_Proposal.Set(node, round < Halvings ? 0.5 * (before + m_Proposal.Get(node)) : before);
        moved.push_back(node);
      }
    }
    unsafe = Adjacent(moved, -1, m_Cells);
    unsafe.erase(std::remove_if(unsafe.begin(), unsafe.end(), [&](std::ptrdiff_t cell) { return this->IsSafe(cell); }), unsafe.end());
  }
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
    cells.ForRowsOf(cells.GetBlocks()[b], [&](const Row & row) { least[b] = std::min(least[b], kernels::JacobianBounds(RowOf(field, row.offset, row.n), bounds.data())); });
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
  SeparableOperator expand(matrices);
  Field result(grid);
  for (unsigned int c = 0; c < grid.dimension; ++c)
  {
    expand.Apply(field.planes[c], result.planes[c]);
  }
  return result;
}
} // namespace itk::brainwarp
