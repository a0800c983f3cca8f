#include "brainwarp/Diffeomorphism.h"

#include "KernelViews.h"
#include "Prefetch.h"
#include "brainwarp/SeparableBasis.h"
#include "kernels/Lanes.h"
#include <limits>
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
  for (int i = 0; i < n; ++i)
  {
    if (after[i] < Diffeomorphism::MinimumJacobian &&
        after[i] < kernels::JacobianBounds(RowOf(field, offset + i, 1), before.data()))
    {
      unsafe.push_back(offset + i);
    }
  }
}

/** What `find(task, cells)` appends for each task, in the order of the tasks. */
template <typename TFind>
std::vector<std::ptrdiff_t> Collect(std::size_t tasks, std::size_t voxels, const TFind & find)
{
  std::vector<std::vector<std::ptrdiff_t>> found(tasks);
  ParallelFor(tasks, voxels, [&](std::size_t task) { find(task, found[task]); });
  std::vector<std::ptrdiff_t> all;
  for (const auto & cells : found)
  {
    all.insert(all.end(), cells.begin(), cells.end());
  }
  return all;
}

/** A list of offsets that ignores those it already has. */
class OffsetSet
{
public:
  explicit OffsetSet(const Layout & layout)
    : m_Has(layout.sliceStride * layout.size[2])
  {}

  void Insert(std::ptrdiff_t offset)
  {
    if (!m_Has[offset])
    {
      m_Has[offset] = true;
      m_List.push_back(offset);
    }
  }

  std::vector<std::ptrdiff_t> Take()
  {
    std::for_each(m_List.begin(), m_List.end(), [&](std::ptrdiff_t offset) { m_Has[offset] = false; });
    return std::exchange(m_List, {});
  }

private:
  std::vector<bool> m_Has;
  std::vector<std::ptrdiff_t> m_List;
};
} // namespace

Diffeomorphism::Diffeomorphism(Field field, const Domain & movable)
  : m_Field(std::move(field))
  , m_Nodes(movable.Trimmed(1, 1, m_Field.grid.dimension))
  , m_Cells(m_Nodes.Dilated(1, 0))
{
  m_Proposal.grid = m_Field.grid;
  ParallelFor(3, m_Field.grid.Count(), [&](std::size_t c) { m_Proposal.planes[c] = m_Field.planes[c].Copy(); });
}

void Diffeomorphism::Propose(const Row & row, const float * const * velocity)
{
  PrefetchNeighbours(row, m_Field);
  PrefetchAhead(row, m_Proposal);
  kernels::Compose(RowOf(m_Field, row.offset, row.n), velocity, m_Proposal.At(row.offset).data());
}

void Diffeomorphism::Commit()
{
  const Layout & layout = m_Field.GetLayout();
  std::vector<std::ptrdiff_t> corners;
  for (int k = 0; k < 1 << m_Field.grid.dimension; ++k)
  {
    corners.push_back(layout.Offset(k & 1, k >> 1 & 1, k >> 2));
  }
  auto unsafe = Collect(m_Cells.GetBlocks().size(), m_Cells.Count(), [&](std::size_t b, auto & found) {
    m_Cells.ForRowsOf(m_Cells.GetBlocks()[b], [&](const Row & row) {
      PrefetchNeighbours(row, m_Proposal);
      FindUnsafe(m_Field, m_Proposal, row.offset, row.n, found);
    });
  });

  // After the halvings each round takes at least one node back, and a cell with all of them back is as it was.
  constexpr int Halvings = 2;
  OffsetSet offsets(layout);
  for (int round = 0; !unsafe.empty(); ++round)
  {
    for (const std::ptrdiff_t cell : unsafe)
    {
      std::for_each(corners.begin(), corners.end(), [&](std::ptrdiff_t corner) { offsets.Insert(cell + corner); });
    }
    for (const std::ptrdiff_t node : offsets.Take())
    {
      const Vector3 before = m_Field.Get(node);
      if (const Vector3 after = m_Proposal.Get(node); after != before)
      {
        m_Proposal.Set(node, round < Halvings ? 0.5 * (before + after) : before);
        std::for_each(corners.begin(), corners.end(),
                      [&](std::ptrdiff_t corner) { offsets.Insert((node - corner) / kernels::MaximumLanes); });
      }
    }
    // The cells around the nodes that moved are checked again, a whole vector at a time.
    constexpr std::size_t Batch = 256;
    const auto vectors = offsets.Take();
    unsafe = Collect((vectors.size() + Batch - 1) / Batch, vectors.size() * 64, [&](std::size_t batch, auto & found) {
      for (std::size_t i = batch * Batch; i < std::min((batch + 1) * Batch, vectors.size()); ++i)
      {
        FindUnsafe(m_Field, m_Proposal, vectors[i] * kernels::MaximumLanes, kernels::MaximumLanes, found);
      }
    });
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
  SeparableOperator expand(matrices);
  Field result(grid);
  for (unsigned int c = 0; c < grid.dimension; ++c)
  {
    expand.Apply(field.planes[c], result.planes[c]);
  }
  return result;
}
} // namespace itk::brainwarp
