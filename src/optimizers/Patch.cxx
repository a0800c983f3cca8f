#include "optimizers/Patch.h"

#include "core/KernelViews.h"
#include "kernels/Lanes.h"
#include "kernels/Rows.h"
#include "kernels/Similarities.h"
#include <limits>

namespace itk::brainwarp
{
namespace
{
// Cutting a change short. A further attempt saves more of it, and costs another pass over the cells.
constexpr int ShorteningAttempts = 3;
constexpr double ShorteningMargin = 0.8; // of the estimated safe part, as the estimate is only linear
constexpr double SmallestUsefulPart = 0.02;
constexpr float BoundRounding = 1e-5F; // of floats, from adding a change and taking it back

/** What a cell under the minimum must keep of its bound in one change. */
constexpr float KeptShareOfBound = 0.98F;

/** How far a cell's bound may sink. Cells under the minimum may give a little, down to half of it, or one of them would
 * pin every function that reaches it. */
float LowestAllowed(float bound, float minimumJacobian)
{
  const float neverUnder = std::min(bound, minimumJacobian / 2);
  return std::min(minimumJacobian, std::max(KeptShareOfBound * bound, neverUnder));
}

/** The part of a change that every cell allows, if its bound moves linearly. The bounds are concave along the change
 * if it has one function, and nearly so otherwise. */
double AllowedPart(const std::vector<float> & before, const std::vector<float> & after, float minimumJacobian)
{
  double allowed = 1;
  for (std::size_t cell = 0; cell < before.size(); ++cell)
  {
    const float lowest = LowestAllowed(before[cell], minimumJacobian);
    if (after[cell] < lowest - BoundRounding)
    {
      allowed = std::min<double>(allowed, (before[cell] - lowest) / (before[cell] - after[cell]));
    }
  }
  return allowed;
}
} // namespace

Patch::Patch(const BasisTable & table, const Footprint & footprint, Field & field)
  : m_Table(table)
  , m_First(footprint.first)
  , m_Field(field)
  , m_ToCells(field.grid.toPhysical.Inverse().matrix)
{}

template <typename TVisit>
void Patch::ForEachRow(const Domain & domain, const TVisit & visit) const
{
  for (const Block & block : domain.GetBlocks())
  {
    domain.ForRowsOf(block, [&](const Row & row) {
      visit(row, m_Field.GetLayout().Offset(m_First[0] + row.x, m_First[1] + row.y, m_First[2] + row.z));
    });
  }
}

bool Patch::Gather(const Comparison & comparison, const AffineMap & outer, double membraneWeight)
{
  const std::size_t slots = Functions + this->FunctionCount();
  thread_local std::vector<float> buffer;
  m_Pitch = kernels::RoundUp(static_cast<int>(m_Table.core.Count())) + kernels::MaximumLanes;
  buffer.resize(std::max(buffer.size(), m_Pitch * slots));
  m_Buffer = buffer.data();

  m_Count = 0;
  this->ForEachRow(m_Table.core,
                   [&](const Row & row, std::ptrdiff_t offset) { this->AppendSamples(comparison, row, offset); });
  if (m_Count == 0)
  {
    return false;
  }
  for (std::size_t slot = 0; slot < slots; ++slot)
  {
    std::fill_n(this->At(slot) + m_Count, kernels::MaximumLanes, 0.0F);
  }

  // The weights are held too, so that the cost does not jump as a sample leaves the moving image.
  m_Comparison = &comparison;
  m_ToMoving = outer * m_Field.grid.toPhysical;
  comparison.GetMoving().SampleAt(m_ToMoving, this->Triple(Start).data(), m_Count, /*updateWeight=*/true,
                                  this->At(Weight), this->At(Warped), nullptr);

  this->PrepareMembrane(membraneWeight);
  return true;
}

void Patch::AppendSamples(const Comparison & comparison, const Row & row, std::ptrdiff_t offset)
{
  const Size3 voxel{ m_First[0] + row.x, m_First[1] + row.y, m_First[2] + row.z };
  const Span sampled = comparison.GetDomain().GetSpan(voxel[1], voxel[2]);
  const int skipped = std::max(sampled.begin - voxel[0], 0);
  const int n = std::min(row.n, sampled.end - voxel[0]) - skipped;
  if (n <= 0)
  {
    return;
  }

  const std::ptrdiff_t inField = offset + skipped;
  const std::ptrdiff_t inTable = row.offset + skipped;
  std::copy_n(comparison.GetSamples().fixed.At(inField), n, this->At(Fixed) + m_Count);
  std::copy_n(comparison.GetFixedWeight().At(inField), n, this->At(Weight) + m_Count);
  for (std::size_t function = 0; function < this->FunctionCount(); ++function)
  {
    std::copy_n(m_Table.values[function].At(inTable), n, this->At(Functions + function) + m_Count);
  }
  for (int axis = 0; axis < 3; ++axis)
  {
    const float * displacement = m_Field.components[axis].At(inField);
    float * start = this->At(Start + axis) + m_Count;
    for (int i = 0; i < n; ++i)
    {
      const int index = axis == 0 ? voxel[0] + skipped + i : voxel[axis];
      start[i] = displacement[i] + static_cast<float>(index);
    }
  }
  m_Count += n;
}

void Patch::PrepareMembrane(double weight)
{
  const unsigned int dimension = m_Field.grid.dimension;
  m_MembraneScale = weight / static_cast<double>(m_Field.grid.Count());
  m_MembraneSlopes = Vector(this->FunctionCount() * dimension, 0.0);
  if (weight <= 0)
  {
    return;
  }
  for (std::size_t function = 0; function < this->FunctionCount(); ++function)
  {
    Vector3 inCells(0.0);
    this->ForEachRow(m_Table.reach, [&](const Row & row, std::ptrdiff_t offset) {
      const float * stiffness = m_Table.stiffness[function].At(row.offset);
      for (unsigned int component = 0; component < dimension; ++component)
      {
        inCells[component] += kernels::DotProduct(stiffness, m_Field.components[component].At(offset), row.n);
      }
    });
    const Vector3 physical = m_Field.grid.toPhysical.matrix * inCells;
    std::copy_n(physical.begin(), dimension, &m_MembraneSlopes[function * dimension]);
  }
}

std::array<std::vector<float>, 3> Patch::Weights(const Vector & change) const
{
  const unsigned int dimension = m_Field.grid.dimension;
  std::array<std::vector<float>, 3> weights{ { { 1 }, { 1 }, { 1 } } };
  for (std::size_t function = 0; function < this->FunctionCount(); ++function)
  {
    Vector3 physical(0.0);
    std::copy_n(&change[function * dimension], dimension, physical.begin());
    for (int axis = 0; axis < 3; ++axis)
    {
      weights[axis].push_back(static_cast<float>(dot_product(m_ToCells.get_row(axis), physical)));
    }
  }
  return weights;
}

double Patch::Evaluate(const Vector & change, Vector * gradient)
{
  this->MoveSamples(change);

  const auto forceRows = this->Triple(Force);
  float * const * force = gradient == nullptr ? nullptr : forceRows.data();
  m_Comparison->GetMoving().SampleAt(m_ToMoving, this->Triple(Moved).data(), m_Count, /*updateWeight=*/false,
                                     this->At(Weight), this->At(Warped), force);

  const auto & similarity = static_cast<const PointwiseSimilarity &>(m_Comparison->GetSimilarity());
  const kernels::SampleRow samples{ this->At(Fixed), this->At(Warped), this->At(Weight), m_Count };
  double cost = similarity.EvaluateHeld(samples, force);
  if (gradient != nullptr)
  {
    this->PullBackForce(*gradient);
  }
  this->AddMembrane(change, cost, gradient);
  return cost;
}

void Patch::MoveSamples(const Vector & change)
{
  const auto weights = this->Weights(change);
  std::vector<const float *> rows(1 + this->FunctionCount());
  for (std::size_t function = 0; function < this->FunctionCount(); ++function)
  {
    rows[1 + function] = this->At(Functions + function);
  }
  for (int axis = 0; axis < 3; ++axis)
  {
    rows[0] = this->At(Start + axis);
    kernels::WeightedSum(rows.data(), weights[axis].data(), static_cast<int>(rows.size()), this->At(Moved + axis),
                         m_Count);
  }
}

void Patch::PullBackForce(Vector & gradient) const
{
  const unsigned int dimension = m_Field.grid.dimension;
  for (std::size_t function = 0; function < this->FunctionCount(); ++function)
  {
    Vector3 byCells(0.0);
    for (unsigned int axis = 0; axis < dimension; ++axis)
    {
      byCells[axis] = kernels::DotProduct(this->At(Functions + function), this->At(Force + axis), m_Count);
    }
    for (unsigned int component = 0; component < dimension; ++component)
    {
      gradient[function * dimension + component] = dot_product(m_ToCells.get_column(component), byCells);
    }
  }
}

void Patch::AddMembrane(const Vector & change, double & cost, Vector * gradient) const
{
  // The energy grows by scale change . (2 slopes + gram change).
  const unsigned int dimension = m_Field.grid.dimension;
  for (std::size_t function = 0; function < this->FunctionCount(); ++function)
  {
    for (unsigned int component = 0; component < dimension; ++component)
    {
      double gramTimesChange = 0;
      for (std::size_t other = 0; other < this->FunctionCount(); ++other)
      {
        gramTimesChange += m_Table.gram(function, other) * change[other * dimension + component];
      }
      const std::size_t index = function * dimension + component;
      cost += m_MembraneScale * change[index] * (2 * m_MembraneSlopes[index] + gramTimesChange);
      if (gradient != nullptr)
      {
        (*gradient)[index] += 2 * m_MembraneScale * (m_MembraneSlopes[index] + gramTimesChange);
      }
    }
  }
}

void Patch::AddToField(const Vector & change)
{
  const auto weights = this->Weights(change);
  std::vector<const float *> rows(1 + this->FunctionCount());
  this->ForEachRow(m_Table.support, [&](const Row & row, std::ptrdiff_t offset) {
    for (std::size_t function = 0; function < this->FunctionCount(); ++function)
    {
      rows[1 + function] = m_Table.values[function].At(row.offset);
    }
    for (unsigned int axis = 0; axis < m_Field.grid.dimension; ++axis)
    {
      float * displacement = m_Field.components[axis].At(offset);
      rows[0] = displacement;
      kernels::WeightedSum(rows.data(), weights[axis].data(), static_cast<int>(rows.size()), displacement, row.n);
    }
  });
}

float Patch::JacobianBounds(std::vector<float> & bounds) const
{
  bounds.resize(m_Table.cells.Count() + kernels::MaximumLanes);
  float least = std::numeric_limits<float>::max();
  float * next = bounds.data();
  this->ForEachRow(m_Table.cells, [&](const Row & row, std::ptrdiff_t offset) {
    least = std::min(least, kernels::JacobianBounds(RowOf(m_Field, offset, row.n), next));
    next += row.n;
  });
  bounds.resize(m_Table.cells.Count());
  return least;
}

double Patch::Commit(const Vector & change, float minimumJacobian)
{
  thread_local std::vector<float> before;
  thread_local std::vector<float> after;
  if (change.is_zero())
  {
    return 0;
  }

  // Most changes are safe as a whole.
  this->AddToField(change);
  if (this->JacobianBounds(after) >= minimumJacobian)
  {
    return 1;
  }
  this->AddToField(-change);
  this->JacobianBounds(before);

  double part = 1;
  for (int attempt = 0; attempt < ShorteningAttempts; ++attempt)
  {
    const double allowed = AllowedPart(before, after, minimumJacobian);
    if (allowed == 1)
    {
      this->AddToField(part * change);
      return part;
    }
    part *= ShorteningMargin * allowed;
    if (part < SmallestUsefulPart)
    {
      break;
    }
    this->AddToField(part * change);
    this->JacobianBounds(after);
    this->AddToField(-part * change);
  }
  return 0;
}
} // namespace itk::brainwarp
