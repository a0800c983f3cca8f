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
class ThinPlateRenderer : public Renderer
{
public:
  ThinPlateRenderer(std::vector<Vector3> centres, std::unique_ptr<Renderer> pointwise)
    : m_Centres(std::move(centres))
    , m_Pointwise(std::move(pointwise))
  {}

  void Render(const double * parameters, const Domain & domain, Field & displacement) override
  {
    static_assert(sizeof(Vector3) == 3 * sizeof(double));
    const Grid & grid = displacement.grid;
    kernels::ThinPlateJob common{ static_cast<int>(grid.dimension),
                                  static_cast<int>(m_Centres.size()),
                                  m_Centres.empty() ? nullptr : m_Centres[0].data_block(),
                                  parameters,
                                  {},
                                  {} };
    std::copy_n(grid.toPhysical.matrix.get_column(0).begin(), 3, common.step.begin());
    domain.ForEachRow([&](const Row & row) {
      kernels::ThinPlateJob job = common;
      std::copy_n(grid.Point(row.x, row.y, row.z).begin(), 3, job.start.begin());
      const auto rows = displacement.At(row.offset);
      kernels::ThinPlateRow(job, rows.data(), row.n);
      for (float * values : rows)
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

/** The points, with their weights, that stand for one. */
std::vector<std::pair<Vector3, double>> Stencil(const Vector3 & point, const std::optional<Grid> & lattice)
{
  if (!lattice)
  {
    return { { point, 1 } };
  }
  const Vector3 index = lattice->toPhysical.Inverse()(point);
  std::vector<std::pair<Vector3, double>> corners;
  for (int k = 0; k < 1 << lattice->dimension; ++k)
  {
    Vector3 corner(0.0);
    double weight = 1;
    for (unsigned int d = 0; d < lattice->dimension; ++d)
    {
      corner[d] = std::floor(index[d]) + (k >> d & 1);
      weight *= 1 - std::abs(index[d] - corner[d]);
    }
    corners.emplace_back(lattice->toPhysical(corner), weight);
  }
  return corners;
}
} // namespace

ThinPlateBasis::ThinPlateBasis(unsigned int dimension, std::vector<Vector3> centres)
  : Basis({ dimension, centres.size() + dimension + 1, Order::ByFunction })
  , m_Centres(std::move(centres))
{}

void ThinPlateBasis::Evaluate(const Vector3 & point, unsigned int, bool, std::vector<Term> & terms) const
{
  const unsigned int dimension = this->GetShape().dimension;
  terms.clear();
  for (const Vector3 & centre : m_Centres)
  {
    const Vector3 gap = point - centre;
    const double r = std::max(gap.magnitude(), 1e-150);
    terms.push_back(dimension == 2 ? Term{ terms.size(), r * r * std::log(r), (2 * std::log(r) + 1) * gap }
                                   : Term{ terms.size(), -r, gap / -r });
  }
  terms.push_back({ terms.size(), 1, Vector3(0.0) });
  for (unsigned int d = 0; d < dimension; ++d)
  {
    terms.push_back({ terms.size(), point[d], Identity3().get_column(d) });
  }
}

std::vector<double> ThinPlateBasis::Fit(const std::vector<Vector3> & displacements,
                                        double smoothing,
                                        const std::optional<Grid> & lattice) const
{
  const unsigned int dimension = this->GetShape().dimension;
  const std::size_t count = m_Centres.size();
  const std::size_t size = this->GetShape().count;
  // The polynomials are centred, and as large as the kernels, so that only a true defect looks singular.
  const Grid extent = this->Extent();
  const Vector3 middle = extent.toPhysical.offset;
  const double side = extent.toPhysical.matrix.absolute_value_max();
  const double unit = dimension == 2 ? side * side : side;
  vnl_matrix<double> system(size, size, 0.0);
  vnl_matrix<double> right(size, dimension, 0.0);
  std::vector<Term> terms;
  for (std::size_t i = 0; i < count; ++i)
  {
    for (const auto & [place, weight] : Stencil(m_Centres[i], lattice))
    {
      this->Evaluate(place, 0, false, terms);
      for (std::size_t j = 0; j < count; ++j)
      {
        system(i, j) += weight * terms[j].value;
      }
    }
    system(i, i) += smoothing;
    for (unsigned int k = 0; k <= dimension; ++k)
    {
      system(i, count + k) = system(count + k, i) = unit * (k == 0 ? 1 : (m_Centres[i] - middle)[k - 1] / side);
    }
    right.set_row(i, displacements[i].data_block());
  }
  auto weights = Solve(system, right);
  if (!weights)
  {
    itkGenericExceptionMacro("The landmarks define no spline: two coincide, or all lie in one "
                             << (dimension == 2 ? "line." : "plane."));
  }
  weights->scale_row(count, unit);
  for (unsigned int d = 0; d < dimension; ++d)
  {
    weights->scale_row(count + 1 + d, unit / side);
    weights->set_row(count, weights->get_row(count) - middle[d] * weights->get_row(count + 1 + d));
  }
  return { weights->begin(), weights->end() };
}

std::unique_ptr<Renderer> ThinPlateBasis::MakeRenderer(const Grid & grid) const
{
  return std::make_unique<ThinPlateRenderer>(m_Centres, Basis::MakeRenderer(grid));
}

double ThinPlateBasis::Resolution() const { return this->Extent().toPhysical.matrix.absolute_value_max() / 32; }

Grid ThinPlateBasis::Extent() const
{
  Grid box;
  box.dimension = this->GetShape().dimension;
  for (unsigned int d = 0; d < box.dimension && !m_Centres.empty(); ++d)
  {
    const auto [low, high] = std::minmax_element(m_Centres.begin(), m_Centres.end(),
                                                 [&](const Vector3 & a, const Vector3 & b) { return a[d] < b[d]; });
    box.toPhysical.matrix(d, d) = std::max((*high - *low)[d], 1e-9);
    box.toPhysical.offset[d] = (*high + *low)[d] / 2;
  }
  box.toPhysical.matrix(2, 2) = box.dimension == 2 ? box.toPhysical.matrix(0, 0) : box.toPhysical.matrix(2, 2);
  return box;
}

void ThinPlateBasis::TakeShared(const Basis & source, double * from, double * to) const
{
  const auto * other = dynamic_cast<const ThinPlateBasis *>(&source);
  for (std::size_t f = 0; other != nullptr && f < source.GetShape().count; ++f)
  {
    const std::size_t theirs = other->m_Centres.size();
    const std::size_t same = f < theirs
                               ? std::find(m_Centres.begin(), m_Centres.end(), other->m_Centres[f]) - m_Centres.begin()
                               : m_Centres.size() + f - theirs;
    for (unsigned int c = 0; c < source.GetShape().dimension && (f >= theirs || same < m_Centres.size()); ++c)
    {
      to[this->ParameterIndex(same, c)] += std::exchange(from[source.ParameterIndex(f, c)], 0);
    }
  }
}
} // namespace itk::brainwarp
