#include "brainwarp/transforms/ThinPlateBasis.h"

#include "core/LinearAlgebra.h"
#include "kernels/Lanes.h"
#include "kernels/Products.h"
#include <itkMacro.h>
#include <utility>

namespace itk::brainwarp
{
namespace
{
/** Stands in for a distance of zero, where the kernels' limits are 0, so that its logarithm and inverse are finite. */
constexpr double SmallestDistance = 1e-150;

/** Gives the box of the centres a volume even when they lie in a plane. */
constexpr double ThinnestSide = 1e-9;

/** How finely a fit samples the longest side of that box; more is closer, and slower. */
constexpr double SamplesPerSide = 32;

/** Renders with a SIMD kernel, and leaves the pull-back to a renderer that goes point by point. */
class ThinPlateRenderer : public Renderer
{
public:
  ThinPlateRenderer(std::vector<Vector3> centres, std::unique_ptr<Renderer> pointwise)
    : m_Centres(std::move(centres))
    , m_Pointwise(std::move(pointwise))
  {}

  void Render(const double * parameters, const Domain & domain, Field & displacement) override
  {
    static_assert(sizeof(Vector3) == 3 * sizeof(double), "The kernel reads the centres as one array.");
    const Grid & grid = displacement.grid;
    const int dimension = static_cast<int>(grid.dimension);
    const int count = static_cast<int>(m_Centres.size());
    const double * centres = m_Centres.empty() ? nullptr : m_Centres[0].data_block();
    kernels::ThinPlateJob common{ dimension, count, centres, parameters, /*start=*/{}, /*step=*/{} };
    std::copy_n(grid.toPhysical.matrix.get_column(0).begin(), 3, common.step.begin());
    domain.ForEachRow([&](const Row & row) {
      kernels::ThinPlateJob job = common;
      std::copy_n(grid.Point(row.x, row.y, row.z).begin(), 3, job.start.begin());
      const auto rows = displacement.At(row.offset);
      kernels::ThinPlateRow(job, rows.data(), row.n);
      for (float * values : rows) // the kernel ran on to the end of a SIMD vector
      {
        std::fill(values + row.n, values + kernels::RoundUp(row.n), 0.0F);
      }
    });
  }

  void PullBack(Field & force, const Domain & domain, double * gradient) override
  {
    m_Pointwise->PullBack(force, domain, gradient);
  }

private:
  std::vector<Vector3> m_Centres;
  std::unique_ptr<Renderer> m_Pointwise;
};

struct WeightedPoint
{
  Vector3 point;
  double weight;
};

/** The points from which a value at this one is taken: itself, or the corners of its cell of a lattice. */
std::vector<WeightedPoint> Stencil(const Vector3 & point, const std::optional<Grid> & lattice)
{
  if (!lattice)
  {
    return { { point, 1 } };
  }
  const Vector3 index = lattice->toPhysical.Inverse()(point);
  const int cornerCount = 1 << lattice->dimension;
  std::vector<WeightedPoint> corners;
  for (int corner = 0; corner < cornerCount; ++corner)
  {
    Vector3 node(0.0);
    double weight = 1;
    for (unsigned int axis = 0; axis < lattice->dimension; ++axis)
    {
      node[axis] = std::floor(index[axis]) + CornerStep(corner, axis);
      weight *= 1 - std::abs(index[axis] - node[axis]);
    }
    corners.push_back({ lattice->toPhysical(node), weight });
  }
  return corners;
}

/** The constant and the coordinates as Fit uses them: centred on the landmarks, and as large as the kernels, so that
 * only a true defect makes the system look singular. */
class ScaledPolynomials
{
public:
  explicit ScaledPolynomials(const Grid & extent)
    : m_Dimension(extent.dimension)
    , m_Middle(extent.toPhysical.offset)
    , m_Side(extent.toPhysical.matrix.absolute_value_max())
    , m_KernelSize(m_Dimension == 2 ? m_Side * m_Side : m_Side)
  {}

  /** Polynomial 0 is the constant, and 1 + d is coordinate d. */
  double Value(unsigned int polynomial, const Vector3 & point) const
  {
    if (polynomial == 0)
    {
      return m_KernelSize;
    }
    const unsigned int axis = polynomial - 1;
    return m_KernelSize * ((point[axis] - m_Middle[axis]) / m_Side);
  }

  /** Turns their weights, which are the rows from `constant` on, into those of the plain constant and coordinates. */
  void Unscale(std::size_t constant, vnl_matrix<double> & weights) const
  {
    weights.scale_row(constant, m_KernelSize);
    for (unsigned int axis = 0; axis < m_Dimension; ++axis)
    {
      const std::size_t coordinate = constant + 1 + axis;
      weights.scale_row(coordinate, m_KernelSize / m_Side);
      weights.set_row(constant, weights.get_row(constant) - m_Middle[axis] * weights.get_row(coordinate));
    }
  }

private:
  unsigned int m_Dimension;
  Vector3 m_Middle;
  double m_Side;
  double m_KernelSize;
};
} // namespace

ThinPlateBasis::ThinPlateBasis(unsigned int dimension, std::vector<Vector3> centres)
  : Basis({ dimension, centres.size() + dimension + 1, Order::ByFunction })
  , m_Centres(std::move(centres))
{}

void ThinPlateBasis::Evaluate(const Vector3 & point,
                              unsigned int /*component*/,
                              bool /*withGradients*/,
                              std::vector<Term> & terms) const
{
  const unsigned int dimension = this->GetShape().dimension;
  terms.clear();
  const auto append = [&](double value, const Vector3 & gradient) {
    terms.push_back({ terms.size(), value, gradient });
  };

  for (const Vector3 & centre : m_Centres)
  {
    const Vector3 offset = point - centre;
    const double r = std::max(offset.magnitude(), SmallestDistance);
    if (dimension == 2)
    {
      const double logR = std::log(r);
      append(r * r * logR, (2 * logR + 1) * offset);
    }
    else
    {
      append(-r, offset / -r);
    }
  }
  append(1, Vector3(0.0));
  for (unsigned int axis = 0; axis < dimension; ++axis)
  {
    append(point[axis], Identity3().get_column(axis));
  }
}

std::vector<double> ThinPlateBasis::Fit(const std::vector<Vector3> & displacements,
                                        double smoothing,
                                        const std::optional<Grid> & lattice) const
{
  const unsigned int dimension = this->GetShape().dimension;
  const std::size_t count = m_Centres.size();
  const std::size_t size = this->GetShape().count;
  const ScaledPolynomials polynomials(this->Extent());

  // [K + smoothing I, P; P', 0] weights = [displacements; 0], with K the kernels and P the polynomials at the centres.
  vnl_matrix<double> system(size, size, 0.0);
  vnl_matrix<double> right(size, dimension, 0.0);
  std::vector<Term> terms;
  for (std::size_t i = 0; i < count; ++i)
  {
    for (const auto & [place, weight] : Stencil(m_Centres[i], lattice))
    {
      this->Evaluate(place, /*component=*/0, /*withGradients=*/false, terms);
      for (std::size_t j = 0; j < count; ++j)
      {
        system(i, j) += weight * terms[j].value;
      }
    }
    system(i, i) += smoothing;
    for (unsigned int polynomial = 0; polynomial <= dimension; ++polynomial)
    {
      const double value = polynomials.Value(polynomial, m_Centres[i]);
      system(i, count + polynomial) = value;
      system(count + polynomial, i) = value;
    }
    right.set_row(i, displacements[i].data_block());
  }

  std::optional<vnl_matrix<double>> weights = Solve(system, right);
  if (!weights)
  {
    itkGenericExceptionMacro("The landmarks define no spline: two coincide, or all lie in one "
                             << (dimension == 2 ? "line." : "plane."));
  }
  polynomials.Unscale(count, *weights);
  return { weights->begin(), weights->end() };
}

std::unique_ptr<Renderer> ThinPlateBasis::MakeRenderer(const Grid & grid) const
{
  return std::make_unique<ThinPlateRenderer>(m_Centres, Basis::MakeRenderer(grid));
}

double ThinPlateBasis::Resolution() const
{
  const double longestSide = this->Extent().toPhysical.matrix.absolute_value_max();
  return longestSide / SamplesPerSide;
}

Grid ThinPlateBasis::Extent() const
{
  Grid box;
  box.dimension = this->GetShape().dimension;
  if (m_Centres.empty())
  {
    return box;
  }
  for (unsigned int axis = 0; axis < box.dimension; ++axis)
  {
    const auto isBefore = [&](const Vector3 & one, const Vector3 & other) { return one[axis] < other[axis]; };
    const auto [first, last] = std::minmax_element(m_Centres.begin(), m_Centres.end(), isBefore);
    const double low = (*first)[axis];
    const double high = (*last)[axis];
    box.toPhysical.matrix(axis, axis) = std::max(high - low, ThinnestSide);
    box.toPhysical.offset[axis] = (high + low) / 2;
  }
  if (box.dimension == 2) // the unused axis must not be the longest side
  {
    box.toPhysical.matrix(2, 2) = box.toPhysical.matrix(0, 0);
  }
  return box;
}

std::optional<std::size_t> ThinPlateBasis::FindFunction(const ThinPlateBasis & source, std::size_t sourceFunction) const
{
  if (sourceFunction >= source.m_Centres.size())
  {
    const std::size_t polynomial = sourceFunction - source.m_Centres.size();
    return m_Centres.size() + polynomial;
  }
  const auto centre = std::find(m_Centres.begin(), m_Centres.end(), source.m_Centres[sourceFunction]);
  if (centre == m_Centres.end())
  {
    return std::nullopt;
  }
  return static_cast<std::size_t>(centre - m_Centres.begin());
}

void ThinPlateBasis::TakeShared(const Basis & source, double * from, double * to) const
{
  const auto * other = dynamic_cast<const ThinPlateBasis *>(&source);
  if (other == nullptr)
  {
    return;
  }
  for (std::size_t sourceFunction = 0; sourceFunction < source.GetShape().count; ++sourceFunction)
  {
    const std::optional<std::size_t> function = this->FindFunction(*other, sourceFunction);
    if (!function)
    {
      continue;
    }
    for (unsigned int c = 0; c < source.GetShape().dimension; ++c)
    {
      to[this->ParameterIndex(*function, c)] += std::exchange(from[source.ParameterIndex(sourceFunction, c)], 0);
    }
  }
}
} // namespace itk::brainwarp
