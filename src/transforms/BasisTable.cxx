#include "transforms/BasisTable.h"

#include "kernels/Lanes.h"
#include "kernels/Rows.h"
#include <map>

namespace itk::brainwarp
{
namespace
{
/** The outer half of a support's volume holds values under this. */
constexpr float Negligible = 0.01F;

/** Minus the Laplacian, with nothing flowing through the faces of the box. */
ScalarVolume Stiffness(const ScalarVolume & values, const Grid & box)
{
  ScalarVolume result(box.size);
  for (unsigned int d = 0; d < box.dimension; ++d)
  {
    const auto weight = static_cast<float>(1 / (box.Spacing(d) * box.Spacing(d)));
    const std::ptrdiff_t next = values.GetLayout().Offset(d == 0, d == 1, d == 2);
    for (int z = 0; z < box.size[2] - (d == 2); ++z)
    {
      for (int y = 0; y < box.size[1] - (d == 1); ++y)
      {
        const std::ptrdiff_t start = values.GetLayout().Offset(0, y, z);
        for (std::ptrdiff_t i = start; i < start + box.size[0] - (d == 0); ++i)
        {
          const float flow = weight * (*values.At(i) - *values.At(i + next));
          *result.At(i) += flow;
          *result.At(i + next) -= flow;
        }
      }
    }
  }
  return result;
}

Domain Above(float threshold, const std::vector<ScalarVolume> & planes)
{
  const Size3 & size = planes[0].GetLayout().size;
  return { size, [&](int y, int z) {
            Span span;
            for (int x = 0; x < size[0]; ++x)
            {
              const auto above = [&](const ScalarVolume & plane) { return plane(x, y, z) > threshold; };
              span = std::any_of(planes.begin(), planes.end(), above) ? span.Hull({ x, x + 1 }) : span;
            }
            return span;
          } };
}
} // namespace

Footprint::Footprint(const RadialBasis::Level & group, const Grid & grid)
  : box(grid)
{
  const AffineMap toIndex = grid.toPhysical.Inverse();
  for (unsigned int d = 0; d < grid.dimension; ++d)
  {
    const double radius = group.support * toIndex.matrix.get_row(d).magnitude();
    double low = grid.size[d];
    double high = -1;
    for (const Vector3 & centre : group.centres)
    {
      low = std::min(low, std::floor(toIndex(centre)[d] - radius + 1e-4));
      high = std::max(high, std::ceil(toIndex(centre)[d] + radius - 1e-4));
    }
    first[d] = static_cast<int>(std::max(low, 0.0));
    box.size[d] = static_cast<int>(std::min<double>(high + 1, grid.size[d])) - first[d];
  }
  box.toPhysical.offset = grid.Point(first[0], first[1], first[2]);
}

BasisTable::BasisTable(const RadialBasis::Cubic & cubic, const RadialBasis::Level & group, const Grid & box)
  : gram(group.centres.size(), group.centres.size())
{
  const Domain whole = Domain::Whole(box.size);
  const Vector3 unit(1, 0, 0);
  for (const Vector3 & centre : group.centres)
  {
    Field field(box);
    RadialBasis(box.dimension, cubic, { { group.support, { centre } } })
      .MakeRenderer(box)
      ->Render(unit.data_block(), whole, field);
    centres.push_back(box.toPhysical.Inverse()(centre));
    stiffness.push_back(Stiffness(field.components[0], box));
    values.push_back(std::move(field.components[0]));
  }
  core = Above(Negligible, values);
  support = Above(0, values);
  reach = support.Dilated(1, 1);
  cells = support.Dilated(1, 0).Trimmed(0, 1, box.dimension);
  for (std::size_t k = 0; k < values.size(); ++k)
  {
    for (std::size_t l = 0; l <= k; ++l)
    {
      gram(k, l) = gram(l, k) = support.Sum([&](const Row & row) {
        return kernels::DotProduct(stiffness[k].At(row.offset), values[l].At(row.offset), row.n);
      });
    }
  }
}

bool BasisTable::Serves(const RadialBasis::Level & group, const Grid & box) const
{
  const AffineMap toIndex = box.toPhysical.Inverse();
  return box.size == support.GetLayout().size &&
         std::equal(
           centres.begin(), centres.end(), group.centres.begin(), group.centres.end(),
           [&](const Vector3 & ours, const Vector3 & theirs) { return (toIndex(theirs) - ours).inf_norm() < 1e-5; });
}

std::vector<std::vector<std::size_t>> SortIntoWaves(const std::vector<Footprint> & footprints)
{
  // Kernels work on whole vectors, so a row claims that much more along x.
  const auto end = [](const Footprint & f, int d) {
    return f.first[d] + f.box.size[d] + (d == 0 ? kernels::MaximumLanes : 0);
  };
  Size3 widest{ 1, 1, 1 };
  for (const Footprint & f : footprints)
  {
    for (int d = 0; d < 3; ++d)
    {
      widest[d] = std::max(widest[d], end(f, d) - f.first[d]);
    }
  }

  std::vector<std::vector<std::size_t>> waves;
  std::map<Size3, std::vector<std::pair<std::size_t, std::size_t>>> placed; // by bucket: footprints and their waves
  for (std::size_t index = 0; index < footprints.size(); ++index)
  {
    const Footprint & ours = footprints[index];
    if (ours.IsEmpty())
    {
      continue;
    }
    const Size3 bucket{ ours.first[0] / widest[0], ours.first[1] / widest[1], ours.first[2] / widest[2] };
    std::vector<bool> taken(waves.size() + 1);
    for (int k = 0; k < 27; ++k)
    {
      for (const auto & entry : placed[{ bucket[0] + k % 3 - 1, bucket[1] + k / 3 % 3 - 1, bucket[2] + k / 9 - 1 }])
      {
        const Footprint & theirs = footprints[entry.first];
        const auto meet = [&](int d) { return ours.first[d] < end(theirs, d) && theirs.first[d] < end(ours, d); };
        taken[entry.second] = taken[entry.second] || (meet(0) && meet(1) && meet(2));
      }
    }
    const std::size_t wave = std::find(taken.begin(), taken.end(), false) - taken.begin();
    waves.resize(std::max(waves.size(), wave + 1));
    waves[wave].push_back(index);
    placed[bucket].emplace_back(index, wave);
  }
  return waves;
}
} // namespace itk::brainwarp
