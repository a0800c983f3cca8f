#include "transforms/BasisTable.h"

#include "kernels/Lanes.h"
#include "kernels/Rows.h"
#include <map>

namespace itk::brainwarp
{
namespace
{
/** The outer half of a support's volume holds values under this. */
constexpr float NegligibleValue = 0.01F;

/** Keeps a support that ends on a voxel from claiming the next one through a rounding error. */
constexpr double RoundingVoxels = 1e-4;

/** Centres closer than this are the same, and can share a table. */
constexpr double SameCentreVoxels = 1e-5;

/** One radial function at the voxels of a box. */
ScalarVolume Tabulate(const RadialBasis::Cubic & cubic, double support, const Vector3 & centre, const Grid & box)
{
  const RadialBasis::Level level{ support, { centre } };
  const RadialBasis basis(box.dimension, cubic, { level });
  const Vector3 unitAlongX(1, 0, 0);
  Field field(box);
  basis.MakeRenderer(box)->Render(unitAlongX.data_block(), Domain::Whole(box.size), field);
  return std::move(field.components[0]);
}

/** Minus the Laplacian, with nothing flowing through the faces of the box. */
ScalarVolume Stiffness(const ScalarVolume & values, const Grid & box)
{
  const Layout & layout = values.GetLayout();
  const std::array<std::ptrdiff_t, 3> strides{ 1, layout.rowStride, layout.sliceStride };
  ScalarVolume result(box.size);
  for (unsigned int axis = 0; axis < box.dimension; ++axis)
  {
    const auto weight = static_cast<float>(1 / (box.Spacing(axis) * box.Spacing(axis)));
    Size3 pairs = box.size; // of neighbours along the axis
    pairs[axis] -= 1;
    for (int z = 0; z < pairs[2]; ++z)
    {
      for (int y = 0; y < pairs[1]; ++y)
      {
        for (int x = 0; x < pairs[0]; ++x)
        {
          const std::ptrdiff_t here = layout.Offset(x, y, z);
          const std::ptrdiff_t next = here + strides[axis];
          const float flow = weight * (*values.At(here) - *values.At(next));
          *result.At(here) += flow;
          *result.At(next) -= flow;
        }
      }
    }
  }
  return result;
}

/** Where any of the volumes is above a threshold. */
Domain Above(float threshold, const std::vector<ScalarVolume> & volumes)
{
  const Size3 & size = volumes[0].GetLayout().size;
  const auto spanOf = [&](int y, int z) {
    Span span;
    for (int x = 0; x < size[0]; ++x)
    {
      const auto isAbove = [&](const ScalarVolume & volume) { return volume(x, y, z) > threshold; };
      if (std::any_of(volumes.begin(), volumes.end(), isAbove))
      {
        span = span.Hull({ x, x + 1 });
      }
    }
    return span;
  };
  return { size, spanOf };
}

/** The indices along an axis that work on a footprint may write. Kernels write whole SIMD vectors along x. */
Span Claim(const Footprint & footprint, int axis)
{
  const int overrun = axis == 0 ? kernels::MaximumLanes : 0;
  return { footprint.first[axis], footprint.first[axis] + footprint.box.size[axis] + overrun };
}

bool Meet(const Footprint & one, const Footprint & other)
{
  const auto meetAlong = [&](int axis) { return !Claim(one, axis).Intersection(Claim(other, axis)).IsEmpty(); };
  return meetAlong(0) && meetAlong(1) && meetAlong(2);
}

/** The footprints that have been given a wave. They are kept in buckets as wide as the widest of all, so that one can
 * meet only those in its own bucket and the neighbouring ones. */
class WaveBuckets
{
public:
  explicit WaveBuckets(const std::vector<Footprint> & all)
  {
    for (const Footprint & footprint : all)
    {
      for (int axis = 0; axis < 3; ++axis)
      {
        m_Width[axis] = std::max(m_Width[axis], Claim(footprint, axis).Length());
      }
    }
  }

  void Add(const Footprint & footprint, std::size_t wave)
  {
    m_Buckets[this->BucketOf(footprint)].push_back({ &footprint, wave });
  }

  /** The first wave in which a footprint meets no other; `waveCount` if it needs a new one. */
  std::size_t FirstFreeWave(const Footprint & footprint, std::size_t waveCount)
  {
    const Size3 home = this->BucketOf(footprint);
    std::vector<bool> isTaken(waveCount);
    for (int z = home[2] - 1; z <= home[2] + 1; ++z)
    {
      for (int y = home[1] - 1; y <= home[1] + 1; ++y)
      {
        for (int x = home[0] - 1; x <= home[0] + 1; ++x)
        {
          for (const Entry & entry : m_Buckets[{ x, y, z }])
          {
            isTaken[entry.wave] = isTaken[entry.wave] || Meet(footprint, *entry.footprint);
          }
        }
      }
    }
    return std::find(isTaken.begin(), isTaken.end(), false) - isTaken.begin();
  }

private:
  struct Entry
  {
    const Footprint * footprint;
    std::size_t wave;
  };

  Size3 BucketOf(const Footprint & footprint) const
  {
    return { footprint.first[0] / m_Width[0], footprint.first[1] / m_Width[1], footprint.first[2] / m_Width[2] };
  }

  Size3 m_Width{ 1, 1, 1 };
  std::map<Size3, std::vector<Entry>> m_Buckets;
};
} // namespace

Footprint::Footprint(const RadialBasis::Level & group, const Grid & grid)
  : box(grid)
{
  const AffineMap toIndex = grid.toPhysical.Inverse();
  for (unsigned int axis = 0; axis < grid.dimension; ++axis)
  {
    const double radiusVoxels = group.support * toIndex.matrix.get_row(axis).magnitude();
    double lowest = grid.size[axis];
    double highest = -1;
    for (const Vector3 & centre : group.centres)
    {
      const double index = toIndex(centre)[axis];
      lowest = std::min(lowest, std::floor(index - radiusVoxels + RoundingVoxels));
      highest = std::max(highest, std::ceil(index + radiusVoxels - RoundingVoxels));
    }
    const int end = static_cast<int>(std::min<double>(highest + 1, grid.size[axis]));
    first[axis] = static_cast<int>(std::max(lowest, 0.0));
    box.size[axis] = end - first[axis];
  }
  box.toPhysical.offset = grid.Point(first[0], first[1], first[2]);
}

BasisTable::BasisTable(const RadialBasis::Cubic & cubic, const RadialBasis::Level & group, const Grid & box)
  : gram(group.centres.size(), group.centres.size())
{
  const AffineMap toIndex = box.toPhysical.Inverse();
  for (const Vector3 & centre : group.centres)
  {
    centres.push_back(toIndex(centre));
    values.push_back(Tabulate(cubic, group.support, centre, box));
    stiffness.push_back(Stiffness(values.back(), box));
  }

  core = Above(NegligibleValue, values);
  support = Above(0, values);
  reach = support.Dilated(1, 1);
  cells = support.Dilated(1, 0).Trimmed(0, 1, box.dimension);

  for (std::size_t i = 0; i < values.size(); ++i)
  {
    for (std::size_t j = 0; j <= i; ++j)
    {
      gram(i, j) = support.Sum([&](const Row & row) {
        return kernels::DotProduct(stiffness[i].At(row.offset), values[j].At(row.offset), row.n);
      });
      gram(j, i) = gram(i, j);
    }
  }
}

bool BasisTable::Serves(const RadialBasis::Level & group, const Grid & box) const
{
  const AffineMap toIndex = box.toPhysical.Inverse();
  const auto isSame = [&](const Vector3 & tabulatedIndex, const Vector3 & centre) {
    return (toIndex(centre) - tabulatedIndex).inf_norm() < SameCentreVoxels;
  };
  return box.size == support.GetLayout().size &&
         std::equal(centres.begin(), centres.end(), group.centres.begin(), group.centres.end(), isSame);
}

std::vector<std::vector<std::size_t>> SortIntoWaves(const std::vector<Footprint> & footprints)
{
  std::vector<std::vector<std::size_t>> waves;
  WaveBuckets placed(footprints);
  for (std::size_t index = 0; index < footprints.size(); ++index)
  {
    const Footprint & footprint = footprints[index];
    if (footprint.IsEmpty())
    {
      continue;
    }
    const std::size_t wave = placed.FirstFreeWave(footprint, waves.size());
    if (wave == waves.size())
    {
      waves.emplace_back();
    }
    waves[wave].push_back(index);
    placed.Add(footprint, wave);
  }
  return waves;
}
} // namespace itk::brainwarp
