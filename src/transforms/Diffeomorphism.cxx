#include "brainwarp/transforms/Diffeomorphism.h"

#include "brainwarp/transforms/SeparableBasis.h"
#include "core/KernelViews.h"
#include "core/Prefetch.h"
#include "transforms/FoldGuard.h"
#include <limits>
#include <utility>

namespace itk::brainwarp
{
namespace
{
/** Bounds the time that one velocity takes. If it is longer than this many cells, each step is cut to a cell. */
constexpr float MostFlowSteps = 32;

/** The largest magnitude of any component on a domain. */
float LargestComponent(const Field & field, const Domain & domain)
{
  float largest = 0;
  domain.ForEachRowInOrder([&](const Row & row) {
    for (const float * values : field.At(row.offset))
    {
      for (int i = 0; i < row.n; ++i)
      {
        largest = std::max(largest, std::abs(values[i]));
      }
    }
  });
  return largest;
}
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
  HoldBackFolds(m_Field, m_Cells, MinimumJacobian, m_Proposal);
  std::swap(m_Field, m_Proposal);
}

void Diffeomorphism::Flow(Field velocity)
{
  const float longestCells = LargestComponent(velocity, m_Nodes);
  const int steps = static_cast<int>(std::clamp(std::ceil(longestCells), 1.0F, MostFlowSteps));
  Multiply(Identity3() / static_cast<double>(steps), m_Nodes, velocity);
  for (int step = 0; step < steps; ++step)
  {
    m_Nodes.ForEachRow([&](const Row & row) { this->Propose(row, velocity.At(row.offset).data()); });
    this->Commit();
  }
}

double JacobianLowerBound(const Field & field)
{
  if (!std::all_of(field.components.begin(), field.components.end(), IsFinite))
  {
    return -std::numeric_limits<double>::infinity();
  }
  const Domain cells = Domain::Whole(field.grid.size).Trimmed(0, 1, field.grid.dimension);
  const std::vector<Block> & blocks = cells.GetBlocks();
  if (blocks.empty())
  {
    return 1;
  }
  std::vector<float> leastOfBlock(blocks.size(), std::numeric_limits<float>::max());
  ParallelFor(blocks.size(), cells.Count(), [&](std::size_t index) {
    std::vector<float> bounds(cells.GetLayout().rowStride);
    cells.ForRowsOf(blocks[index], [&](const Row & row) {
      const float leastOfRow = kernels::JacobianBounds(RowOf(field, row.offset, row.n), bounds.data());
      leastOfBlock[index] = std::min(leastOfBlock[index], leastOfRow);
    });
  });
  return *std::min_element(leastOfBlock.begin(), leastOfBlock.end());
}

Field Subdivide(const Field & field, int factor)
{
  const Grid & coarse = field.grid;
  Grid fine = coarse;
  for (unsigned int axis = 0; axis < coarse.dimension; ++axis)
  {
    const int coarseCells = coarse.size[axis] - 1;
    fine.size[axis] = coarseCells * factor + 1;
    fine.toPhysical.matrix.set_column(axis, coarse.toPhysical.matrix.get_column(axis) / static_cast<double>(factor));
  }

  const auto trilinear = SeparableBasis::OnNodes(coarse, AxisBasis::Linear, Basis::Order::ByFunction);
  SeparableOperator::Matrices matrices = trilinear->Sample(fine);
  matrices[0] *= factor; // to the units of the smaller cells
  const SeparableOperator interpolation(matrices);

  Field result(fine);
  for (unsigned int c = 0; c < fine.dimension; ++c)
  {
    interpolation.Apply(field.components[c], result.components[c]);
  }
  return result;
}
} // namespace itk::brainwarp
