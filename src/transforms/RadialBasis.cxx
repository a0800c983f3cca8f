#include "brainwarp/transforms/RadialBasis.h"

#include "transforms/StampRenderer.h"
#include <itkMacro.h>
#include <limits>
#include <utility>

namespace itk::brainwarp
{
namespace
{
/** Physical lengths beyond these are mistakes, and their squares would strain the kernels' single precision. */
constexpr double ShortestLength = 1e-15;
constexpr double LongestLength = 1e15;

/** Bounds the memory of the buckets where centres are far apart. */
constexpr double MostCubesPerCentre = 8;

/** Refuses a lattice whose spacing is a mistake before it fills the memory. */
constexpr double MostLatticeCentres = 1e7;

/** Keeps a side of a whole number of spacings from being rounded up to the next. */
constexpr double RoundingSpacings = 1e-9;

/** How finely a fit samples the narrowest function; more is closer, and slower. */
constexpr double SamplesPerSupport = 10;

/** Throws unless every level can be used. */
std::size_t CountCentres(const std::vector<RadialBasis::Level> & levels)
{
  const auto isUsable = [](const Vector3 & centre) { return centre.is_finite() && centre.inf_norm() < LongestLength; };
  std::size_t count = 0;
  for (const auto & [support, centres] : levels)
  {
    const bool hasUsableSupport = support > ShortestLength && support < LongestLength;
    const bool hasUsableCentres = !centres.empty() && std::all_of(centres.begin(), centres.end(), isUsable);
    if (!hasUsableSupport || !hasUsableCentres)
    {
      itkGenericExceptionMacro("A level needs a positive support, and at least one centre, all finite.");
    }
    count += centres.size();
  }
  return count;
}

/** Widens the box from `low` to `high` to hold the points. */
void Enclose(const std::vector<Vector3> & points, Vector3 & low, Vector3 & high)
{
  for (const Vector3 & point : points)
  {
    for (int d = 0; d < 3; ++d)
    {
      low[d] = std::min(low[d], point[d]);
      high[d] = std::max(high[d], point[d]);
    }
  }
}

/** (1 - r)^4 p(r), for r < 1. */
double Profile(const RadialBasis::Cubic & cubic, double r)
{
  const double p = cubic[0] + r * (cubic[1] + r * (cubic[2] + r * cubic[3]));
  return (1 - r) * (1 - r) * (1 - r) * (1 - r) * p;
}

/** Its derivative, (1 - r)^3 ((1 - r) p'(r) - 4 p(r)). */
double ProfileSlope(const RadialBasis::Cubic & cubic, double r)
{
  const double p = cubic[0] + r * (cubic[1] + r * (cubic[2] + r * cubic[3]));
  const double pSlope = cubic[1] + r * (2 * cubic[2] + 3 * r * cubic[3]);
  return (1 - r) * (1 - r) * (1 - r) * ((1 - r) * pSlope - 4 * p);
}
} // namespace

RadialBasis::Buckets::Buckets(const Level & level)
  : origin(level.centres[0])
  , width(level.support)
{
  Vector3 high = origin;
  Enclose(level.centres, origin, high);
  const auto cubesAlong = [&](int axis) { return std::floor((high[axis] - origin[axis]) / width) + 1; };
  const double mostCubes = MostCubesPerCentre * static_cast<double>(level.centres.size());
  while (cubesAlong(0) * cubesAlong(1) * cubesAlong(2) > mostCubes)
  {
    width *= 2;
  }
  size = { static_cast<int>(cubesAlong(0)), static_cast<int>(cubesAlong(1)), static_cast<int>(cubesAlong(2)) };

  cubes.resize(CountVoxels(size));
  for (std::size_t index = 0; index < level.centres.size(); ++index)
  {
    const Vector3 & centre = level.centres[index];
    const auto cube = [&](int axis) { return static_cast<int>((centre[axis] - origin[axis]) / width); };
    cubes[PackedIndex(size, cube(0), cube(1), cube(2))].push_back(index);
  }
}

template <typename TVisit>
void RadialBasis::Buckets::ForEachCentreNear(const Vector3 & point, const TVisit & visit) const
{
  std::array<Span, 3> near;
  for (int axis = 0; axis < 3; ++axis)
  {
    const double cube = std::floor((point[axis] - origin[axis]) / width);
    near[axis].begin = static_cast<int>(std::clamp<double>(cube - 1, 0, size[axis]));
    near[axis].end = static_cast<int>(std::clamp<double>(cube + 2, 0, size[axis]));
  }
  for (int z = near[2].begin; z < near[2].end; ++z)
  {
    for (int y = near[1].begin; y < near[1].end; ++y)
    {
      for (int x = near[0].begin; x < near[0].end; ++x)
      {
        for (const std::size_t index : cubes[PackedIndex(size, x, y, z)])
        {
          visit(index);
        }
      }
    }
  }
}

RadialBasis::RadialBasis(unsigned int dimension, const Cubic & cubic, std::vector<Level> levels)
  : Basis({ dimension, CountCentres(levels), Order::ByFunction })
  , m_Cubic(cubic)
  , m_Levels(std::move(levels))
  , m_Buckets(m_Levels.begin(), m_Levels.end())
{}

std::vector<RadialBasis::Level> RadialBasis::Parse(const std::vector<double> & structure, unsigned int dimension)
{
  std::size_t next = 0;
  const auto require = [](bool holds) {
    if (!holds)
    {
      itkGenericExceptionMacro("The fixed parameters do not describe levels of centres in this dimension.");
    }
  };
  const auto read = [&] {
    require(next < structure.size());
    return structure[next++];
  };
  const auto readCount = [&] {
    const double count = read();
    require(count >= 0 && count <= static_cast<double>(structure.size()) && count == std::floor(count));
    return static_cast<std::size_t>(count);
  };
  std::vector<Level> levels(readCount());
  for (Level & level : levels)
  {
    level.support = read();
    level.centres.assign(readCount(), Vector3(0.0));
    for (Vector3 & centre : level.centres)
    {
      std::generate_n(centre.begin(), dimension, read);
    }
  }
  require(next == structure.size());
  return levels;
}

std::vector<double> RadialBasis::Describe(const std::vector<Level> & levels, unsigned int dimension)
{
  std::vector<double> structure{ static_cast<double>(levels.size()) };
  for (const auto & [support, centres] : levels)
  {
    const std::vector<double> coordinates = CoordinatesOf(centres, dimension);
    structure.push_back(support);
    structure.push_back(static_cast<double>(centres.size()));
    structure.insert(structure.end(), coordinates.begin(), coordinates.end());
  }
  return structure;
}

std::vector<Vector3> RadialBasis::Lattice(const Grid & grid, double spacing)
{
  Vector3 counts(1.0);
  for (unsigned int axis = 0; axis < grid.dimension; ++axis)
  {
    const double side = grid.size[axis] * grid.Spacing(axis);
    counts[axis] = std::ceil(side / spacing - RoundingSpacings) + 1;
  }
  const bool hasUsableSpacing = spacing > 0 && std::isfinite(spacing);
  const bool hasUsableSize = grid.Count() > 0 && counts[0] * counts[1] * counts[2] <= MostLatticeCentres;
  if (!hasUsableSpacing || !hasUsableSize)
  {
    itkGenericExceptionMacro("The spacing is " << spacing
                                               << ". It must be positive, and give an image that is not empty at most "
                                               << MostLatticeCentres << " centres.");
  }

  const Matrix3 steps = Matrix3(grid.toPhysical.matrix).normalize_columns() * spacing;
  const Vector3 lastVoxel = Vector3(grid.size[0], grid.size[1], grid.size[2]) - 1.0;
  const Vector3 middle = grid.toPhysical(lastVoxel / 2.0);
  const Vector3 middleIndex = (counts - 1.0) / 2.0;
  std::vector<Vector3> centres;
  for (int z = 0; z < counts[2]; ++z)
  {
    for (int y = 0; y < counts[1]; ++y)
    {
      for (int x = 0; x < counts[0]; ++x)
      {
        centres.push_back(middle + steps * (Vector3(x, y, z) - middleIndex));
      }
    }
  }
  return centres;
}

void RadialBasis::Evaluate(const Vector3 & point,
                           unsigned int /*component*/,
                           bool withGradients,
                           std::vector<Term> & terms) const
{
  terms.clear();
  if (!point.is_finite())
  {
    return;
  }
  const auto addIfInReach = [&](std::size_t function, const Vector3 & centre, double support) {
    const Vector3 offset(point[0] - centre[0], point[1] - centre[1], point[2] - centre[2]);
    const double squaredDistance = offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2];
    const double rSquared = squaredDistance / (support * support);
    if (rSquared >= 1)
    {
      return;
    }
    const double r = std::sqrt(rSquared);
    Term & term = terms.emplace_back(Term{ function, Profile(m_Cubic, r), Vector3(0.0) });
    if (withGradients && r > 0)
    {
      term.gradient = offset * (ProfileSlope(m_Cubic, r) / (r * support * support));
    }
  };

  std::size_t firstFunction = 0;
  for (std::size_t number = 0; number < m_Levels.size(); ++number)
  {
    const Level & level = m_Levels[number];
    m_Buckets[number].ForEachCentreNear(
      point, [&](std::size_t index) { addIfInReach(firstFunction + index, level.centres[index], level.support); });
    firstFunction += level.centres.size();
  }
}

std::unique_ptr<Renderer> RadialBasis::MakeRenderer(const Grid & grid) const { return MakeStampRenderer(*this, grid); }

double RadialBasis::Resolution() const
{
  double finest = std::numeric_limits<double>::max();
  for (const Level & level : m_Levels)
  {
    finest = std::min(finest, level.support);
  }
  return finest / SamplesPerSupport;
}

Grid RadialBasis::Extent() const
{
  Grid box;
  box.dimension = this->GetShape().dimension;
  if (m_Levels.empty())
  {
    return box;
  }
  Vector3 low = m_Levels[0].centres[0];
  Vector3 high = low;
  for (const Level & level : m_Levels)
  {
    Enclose(level.centres, low, high);
  }
  box.toPhysical.offset = (low + high) / 2.0;
  const double margin = this->Resolution();
  for (unsigned int axis = 0; axis < box.dimension; ++axis)
  {
    box.toPhysical.matrix(axis, axis) = high[axis] - low[axis] + 2 * margin;
  }
  return box;
}

void RadialBasis::TakeShared(const Basis & source, double * from, double * to) const
{
  const auto * other = dynamic_cast<const RadialBasis *>(&source);
  if (other == nullptr || other->m_Cubic != m_Cubic)
  {
    return;
  }
  const unsigned int dimension = this->GetShape().dimension;
  double * levelParameters = to;
  for (const Level & level : m_Levels)
  {
    double * sourceParameters = from;
    for (const Level & sourceLevel : other->m_Levels)
    {
      const std::size_t count = sourceLevel.centres.size() * dimension;
      if (level.support == sourceLevel.support && level.centres == sourceLevel.centres)
      {
        for (std::size_t k = 0; k < count; ++k)
        {
          levelParameters[k] += std::exchange(sourceParameters[k], 0);
        }
      }
      sourceParameters += count;
    }
    levelParameters += level.centres.size() * dimension;
  }
}
} // namespace itk::brainwarp
