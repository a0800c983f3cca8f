#include "optimizers/Patch.h"

#include "core/KernelViews.h"
#include "kernels/Lanes.h"
#include "kernels/Rows.h"
#include "kernels/Similarities.h"
#include <limits>

namespace itk::brainwarp
{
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
  const std::size_t functions = m_Table.values.size();
  const unsigned int dimension = m_Field.grid.dimension;
  thread_local std::vector<float> buffer;
  m_Pitch = kernels::RoundUp(static_cast<int>(m_Table.core.Count())) + kernels::MaximumLanes;
  buffer.resize(std::max(buffer.size(), m_Pitch * (Functions + functions)));
  m_Buffer = buffer.data();
  m_Count = 0;
  this->ForEachRow(m_Table.core, [&](const Row & row, std::ptrdiff_t offset) {
    const Size3 voxel{ m_First[0] + row.x, m_First[1] + row.y, m_First[2] + row.z };
    const Span sampled = comparison.GetDomain().GetSpan(voxel[1], voxel[2]);
    const int skipped = std::max(sampled.begin - voxel[0], 0);
    const int n = std::min(row.n, sampled.end - voxel[0]) - skipped;
    if (n <= 0)
    {
      return;
    }
    std::copy_n(comparison.GetSamples().fixed.At(offset + skipped), n, this->At(Fixed) + m_Count);
    std::copy_n(comparison.GetFixedWeight().At(offset + skipped), n, this->At(Weight) + m_Count);
    for (std::size_t k = 0; k < functions; ++k)
    {
      std::copy_n(m_Table.values[k].At(row.offset + skipped), n, this->At(Functions + k) + m_Count);
    }
    for (int c = 0; c < 3; ++c)
    {
      const float * from = m_Field.components[c].At(offset + skipped);
      float * to = this->At(Start + c) + m_Count;
      for (int i = 0; i < n; ++i)
      {
        to[i] = from[i] + static_cast<float>(voxel[c] + (c == 0 ? skipped + i : 0));
      }
    }
    m_Count += n;
  });
  if (m_Count == 0)
  {
    return false;
  }
  for (std::size_t slot = 0; slot < Functions + functions; ++slot)
  {
    std::fill_n(this->At(slot) + m_Count, kernels::MaximumLanes, 0.0F);
  }

  // The weights are held too, so that the cost does not jump as a sample leaves the moving image.
  m_Comparison = &comparison;
  m_ToMoving = outer * m_Field.grid.toPhysical;
  comparison.GetMoving().SampleAt(m_ToMoving, this->Triple(Start).data(), m_Count, true, this->At(Weight),
                                  this->At(Warped), nullptr);

  m_MembraneScale = membraneWeight / static_cast<double>(m_Field.grid.Count());
  m_MembraneSlopes = Vector(functions * dimension, 0.0);
  for (std::size_t k = 0; k < functions && membraneWeight > 0; ++k)
  {
    Vector3 sums(0.0);
    this->ForEachRow(m_Table.reach, [&](const Row & row, std::ptrdiff_t offset) {
      for (unsigned int c = 0; c < dimension; ++c)
      {
        sums[c] += kernels::DotProduct(m_Table.stiffness[k].At(row.offset), m_Field.components[c].At(offset), row.n);
      }
    });
    std::copy_n((m_Field.grid.toPhysical.matrix * sums).begin(), dimension, &m_MembraneSlopes[k * dimension]);
  }
  return true;
}

std::array<std::vector<float>, 3> Patch::Weights(const Vector & change) const
{
  const unsigned int dimension = m_Field.grid.dimension;
  std::array<std::vector<float>, 3> weights{ { { 1 }, { 1 }, { 1 } } };
  for (std::size_t k = 0; k < m_Table.values.size(); ++k)
  {
    Vector3 vector(0.0);
    std::copy_n(&change[k * dimension], dimension, vector.begin());
    for (int c = 0; c < 3; ++c)
    {
      weights[c].push_back(static_cast<float>(dot_product(m_ToCells.get_row(c), vector)));
    }
  }
  return weights;
}

double Patch::Evaluate(const Vector & change, Vector * gradient)
{
  const std::size_t functions = m_Table.values.size();
  const unsigned int dimension = m_Field.grid.dimension;
  const auto weights = this->Weights(change);
  std::vector<const float *> rows(functions + 1);
  for (std::size_t k = 0; k < functions; ++k)
  {
    rows[k + 1] = this->At(Functions + k);
  }
  for (int c = 0; c < 3; ++c)
  {
    rows[0] = this->At(Start + c);
    kernels::WeightedSum(rows.data(), weights[c].data(), static_cast<int>(rows.size()), this->At(Place + c), m_Count);
  }
  const auto force = this->Triple(Force);
  float * const * wanted = gradient == nullptr ? nullptr : force.data();
  m_Comparison->GetMoving().SampleAt(m_ToMoving, this->Triple(Place).data(), m_Count, false, this->At(Weight),
                                     this->At(Warped), wanted);
  double cost = static_cast<const PointwiseSimilarity &>(m_Comparison->GetSimilarity())
                  .EvaluateHeld({ this->At(Fixed), this->At(Warped), this->At(Weight), m_Count }, wanted);

  for (std::size_t k = 0; k < functions; ++k)
  {
    Vector3 byCells(0.0);
    for (unsigned int c = 0; c < dimension && gradient != nullptr; ++c)
    {
      byCells[c] = kernels::DotProduct(rows[k + 1], force[c], m_Count);
    }
    for (unsigned int c = 0; c < dimension; ++c)
    {
      const std::size_t index = k * dimension + c;
      double bent = 0;
      for (std::size_t l = 0; l < functions; ++l)
      {
        bent += m_Table.gram(k, l) * change[l * dimension + c];
      }
      cost += m_MembraneScale * change[index] * (2 * m_MembraneSlopes[index] + bent);
      if (gradient != nullptr)
      {
        (*gradient)[index] =
          dot_product(m_ToCells.get_column(c), byCells) + 2 * m_MembraneScale * (m_MembraneSlopes[index] + bent);
      }
    }
  }
  return cost;
}

void Patch::Add(const Vector & change)
{
  const auto weights = this->Weights(change);
  std::vector<const float *> rows(m_Table.values.size() + 1);
  this->ForEachRow(m_Table.support, [&](const Row & row, std::ptrdiff_t offset) {
    std::transform(m_Table.values.begin(), m_Table.values.end(), rows.begin() + 1,
                   [&](const ScalarVolume & plane) { return plane.At(row.offset); });
    for (unsigned int c = 0; c < m_Field.grid.dimension; ++c)
    {
      rows[0] = m_Field.components[c].At(offset);
      kernels::WeightedSum(rows.data(), weights[c].data(), static_cast<int>(rows.size()),
                           m_Field.components[c].At(offset), row.n);
    }
  });
}

float Patch::Bounds(std::vector<float> & bounds) const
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
  this->Add(change);
  if (this->Bounds(after) >= minimumJacobian)
  {
    return 1;
  }
  this->Add(-change);
  this->Bounds(before);

  // The bounds are concave along the change if it has one function, and nearly so otherwise, which tells how far to go.
  // Cells under the minimum may give a little, or one of them would pin every function that reaches it.
  const auto floorOf = [&](float bound) {
    return std::min(minimumJacobian, std::max(0.98F * bound, std::min(bound, minimumJacobian / 2)));
  };
  double part = 1;
  for (int attempt = 0; attempt < 3; ++attempt)
  {
    double allowed = 1;
    for (std::size_t i = 0; i < before.size(); ++i)
    {
      const float floor = floorOf(before[i]);
      allowed =
        after[i] < floor - 1e-5F ? std::min<double>(allowed, (before[i] - floor) / (before[i] - after[i])) : allowed;
    }
    if (allowed == 1)
    {
      this->Add(part * change);
      return part;
    }
    part *= 0.8 * allowed;
    if (part < 0.02)
    {
      break;
    }
    this->Add(part * change);
    this->Bounds(after);
    this->Add(-part * change);
  }
  return 0;
}
} // namespace itk::brainwarp
