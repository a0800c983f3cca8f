#include "brainwarp/transforms/RadialBasis.h"

#include "transforms/StampRenderer.h"
#include <itkMacro.h>
#include <limits>
#include <utility>

namespace itk::brainwarp
{
namespace
{
std::size_t CountCentres(const std::vector<RadialBasis::Level> & levels)
{
  std::size_t count = 0;
  for (const auto & [support, centres] : levels)
  {
    const auto isUsable = [](const Vector3 & centre) { return centre.is_finite() && centre.inf_norm() < 1e15; };
    if (!(support > 1e-15 && support < 1e15) || centres.empty() ||
        !std::all_of(centres.begin(), centres.end(), isUsable))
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
} // namespace

RadialBasis::Buckets::Buckets(const Level & level)
  : origin(level.centres[0])
  , width(level.support)
{
  Vector3 high = origin;
  Enclose(level.centres, origin, high);
  const auto cubes = [&](int d) { return std::floor((high[d] - origin[d]) / width) + 1; };
  while (cubes(0) * cubes(1) * cubes(2) > 8.0 * static_cast<double>(level.centres.size()))
  {
    width *= 2;
  }
  size = { static_cast<int>(cubes(0)), static_cast<int>(cubes(1)), static_cast<int>(cubes(2)) };
  members.resize(std::size_t{ 1 } * size[0] * size[1] * size[2]);
  for (std::size_t k = 0; k < level.centres.size(); ++k)
  {
    const auto cube = [&](int d) { return static_cast<std::size_t>((level.centres[k][d] - origin[d]) / width); };
    members[cube(0) + size[0] * (cube(1) + size[1] * cube(2))].push_back(k);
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
    structure.insert(structure.end(), { support, static_cast<double>(centres.size()) });
    for (const Vector3 & centre : centres)
    {
      structure.insert(structure.end(), centre.begin(), centre.begin() + dimension);
    }
  }
  return structure;
}

std::vector<Vector3> RadialBasis::Lattice(const Grid & grid, double spacing)
{
  constexpr double MostCentres = 1e7;
  Vector3 counts(1.0);
  for (unsigned int d = 0; d < grid.dimension; ++d)
  {
    counts[d] = std::ceil(grid.size[d] * grid.Spacing(d) / spacing - 1e-9) + 1;
  }
  if (!(spacing > 0 && std::isfinite(spacing) && grid.Count() > 0 && counts[0] * counts[1] * counts[2] <= MostCentres))
  {
    itkGenericExceptionMacro("The spacing is " << spacing
                                               << ". It must be positive, and give an image that is not empty at most "
                                               << MostCentres << " centres.");
  }
  const Matrix3 steps = Matrix3(grid.toPhysical.matrix).normalize_columns() * spacing;
  const Vector3 middle = grid.toPhysical((Vector3(grid.size[0], grid.size[1], grid.size[2]) - 1.0) / 2.0);
  std::vector<Vector3> centres;
  for (int z = 0; z < counts[2]; ++z)
  {
    for (int y = 0; y < counts[1]; ++y)
    {
      for (int x = 0; x < counts[0]; ++x)
      {
        centres.push_back(middle + steps * (Vector3(x, y, z) - (counts - 1.0) / 2.0));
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
  const auto add = [&](std::size_t function, const Vector3 & centre, double support) {
    const Vector3 offset(point[0] - centre[0], point[1] - centre[1], point[2] - centre[2]);
    const double squared =
      (offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2]) / (support * support);
    if (!(squared < 1))
    {
      return;
    }
    const double r = std::sqrt(squared);
    const double cube = (1 - r) * (1 - r) * (1 - r);
    const double cubic = m_Cubic[0] + r * (m_Cubic[1] + r * (m_Cubic[2] + r * m_Cubic[3]));
    Term & term = terms.emplace_back(Term{ function, cube * (1 - r) * cubic, Vector3(0.0) });
    if (withGradients && r > 0)
    {
      const double slope = cube * ((1 - r) * (m_Cubic[1] + r * (2 * m_Cubic[2] + 3 * r * m_Cubic[3])) - 4 * cubic);
      term.gradient = offset * (slope / (r * support * support));
    }
  };

  std::size_t first = 0;
  for (std::size_t l = 0; l < m_Levels.size() && point.is_finite(); first += m_Levels[l++].centres.size())
  {
    const Buckets & buckets = m_Buckets[l];
    std::array<Span, 3> near;
    for (int d = 0; d < 3; ++d)
    {
      const double cube = std::floor((point[d] - buckets.origin[d]) / buckets.width);
      const auto clipped = [&](double index) {
        return static_cast<int>(std::clamp<double>(index, 0, buckets.size[d]));
      };
      near[d] = { clipped(cube - 1), clipped(cube + 2) };
    }
    for (int z = near[2].begin; z < near[2].end; ++z)
    {
      for (int y = near[1].begin; y < near[1].end; ++y)
      {
        for (int x = near[0].begin; x < near[0].end; ++x)
        {
          for (const std::size_t k : buckets.members[x + buckets.size[0] * (y + buckets.size[1] * z)])
          {
            add(first + k, m_Levels[l].centres[k], m_Levels[l].support);
          }
        }
      }
    }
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
  return finest / 10;
}

Grid RadialBasis::Extent() const
{
  Grid box{ this->GetShape().dimension, { 1, 1, 1 }, {} };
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
  for (unsigned int d = 0; d < box.dimension; ++d)
  {
    box.toPhysical.matrix(d, d) = high[d] - low[d] + 2 * this->Resolution();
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
  for (const Level & ours : m_Levels)
  {
    double * coefficient = from;
    for (const Level & theirs : other->m_Levels)
    {
      const std::size_t count = theirs.centres.size() * dimension;
      const bool same = ours.support == theirs.support && ours.centres == theirs.centres;
      for (std::size_t k = 0; same && k < count; ++k)
      {
        to[k] += std::exchange(coefficient[k], 0);
      }
      coefficient += count;
    }
    to += ours.centres.size() * dimension;
  }
}
} // namespace itk::brainwarp
