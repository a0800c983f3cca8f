#include "brainwarp/regularizers/Energy.h"

#include "brainwarp/core/VectorImage.h"
#include "brainwarp/transforms/SeparableBasis.h"
#include <numeric>

namespace itk::brainwarp
{
namespace
{
/** A derivative of one component of the displacement, in a frame of perpendicular axes. */
struct Derivative
{
  unsigned int component;
  Size3 orders{};

  Derivative By(unsigned int axis) const
  {
    Derivative higher = *this;
    ++higher.orders[axis];
    return higher;
  }
};

/** One product in a density. With each product, a density holds its mirror image. */
struct Product
{
  double weight;
  Derivative left;
  Derivative right;
};

/** The products of a density, for a dimension and the side of a cube as large as the domain. */
using Density = std::function<std::vector<Product>(unsigned int, double)>;

/** A Gram matrix without its zeros. It works in doubles: fourth differences of floats are mostly rounding. */
class SparseMatrix
{
public:
  SparseMatrix() = default;

  explicit SparseMatrix(const vnl_matrix<double> & dense)
    : m_Rows(dense.rows())
  {
    const double negligible = 1e-13 * dense.absolute_value_max();
    for (std::size_t k = 0; k < dense.size(); ++k)
    {
      if (std::abs(dense.begin()[k]) > negligible)
      {
        m_Rows[k / dense.cols()].emplace_back(k % dense.cols(), dense.begin()[k]);
      }
    }
  }

  /** Along the axis of a volume whose neighbours are `stride` apart. */
  void Apply(const std::vector<double> & in, std::size_t stride, std::vector<double> & out) const
  {
    const std::size_t lines = in.size() / stride;
    const std::size_t batch = 1 + 8192 / stride;
    ParallelFor((lines + batch - 1) / batch, in.size(), [&](std::size_t task) {
      std::size_t row = task * batch % m_Rows.size();
      for (std::size_t line = task * batch; line < std::min((task + 1) * batch, lines);
           ++line, row = row + 1 < m_Rows.size() ? row + 1 : 0)
      {
        double * to = &out[line * stride];
        std::fill_n(to, stride, 0.0);
        for (const auto & entry : m_Rows[row])
        {
          const double * from = &in[(line - row + entry.first) * stride];
          std::transform(from, from + stride, to, to,
                         [weight = entry.second](double value, double sum) { return sum + weight * value; });
        }
      }
    });
  }

private:
  std::vector<std::vector<std::pair<std::size_t, double>>> m_Rows;
};

/** On a separable basis, the mean of a product is the Kronecker product of one Gram matrix an axis. */
class ClosedForm
{
public:
  ClosedForm(std::shared_ptr<const SeparableBasis> basis, const Density & density)
    : m_Basis(std::move(basis))
  {
    const Grid & frame = m_Basis->GetFrame();
    double volume = 1;
    for (unsigned int d = 0; d < frame.dimension; ++d)
    {
      volume *= m_Basis->Extent().Spacing(d);
    }
    for (Product product : density(frame.dimension, std::pow(volume, 1.0 / frame.dimension)))
    {
      std::array<SparseMatrix, 3> grams;
      for (unsigned int d = 0; d < frame.dimension; ++d)
      {
        const auto & [weight, left, right] = product;
        grams[d] = SparseMatrix(m_Basis->GetAxes(left.component)[d].Gram(
          left.orders[d], m_Basis->GetAxes(right.component)[d], right.orders[d]));
        product.weight = weight / std::pow(frame.Spacing(d), left.orders[d] + right.orders[d]);
      }
      m_Products.emplace_back(product, std::move(grams));
    }
    m_ToFrameAxes = Matrix3(frame.toPhysical.matrix).normalize_columns().transpose() * m_Basis->GetShape().directions;
  }

  double operator()(const double * parameters, double weight, double * gradient) const
  {
    const unsigned int dimension = m_Basis->GetShape().dimension;
    const std::size_t count = m_Basis->GetShape().count;
    const auto forEachCoefficient = [&](unsigned int axis, const auto & visit) {
      for (unsigned int c = 0; c < dimension; ++c)
      {
        const double share = m_ToFrameAxes(axis, c);
        for (std::size_t f = 0; std::abs(share) > 1e-12 && f < count; ++f)
        {
          visit(f, m_Basis->ParameterIndex(f, c), share);
        }
      }
    };
    std::vector<std::vector<double>> coefficients(dimension, std::vector<double>(count));
    for (unsigned int axis = 0; axis < dimension; ++axis)
    {
      forEachCoefficient(axis, [&](std::size_t f, std::size_t index, double share) {
        coefficients[axis][f] += share * parameters[index];
      });
    }

    double energy = 0;
    std::array<std::vector<double>, 2> buffers{ std::vector<double>(count), std::vector<double>(count) };
    for (const auto & [product, grams] : m_Products)
    {
      const std::vector<double> * applied = &coefficients[product.right.component];
      std::size_t stride = 1;
      for (unsigned int d = 0; d < dimension; stride *= m_Basis->GetCounts()[d++])
      {
        grams[d].Apply(*applied, stride, buffers[d % 2]);
        applied = &buffers[d % 2];
      }
      const double scale = weight * product.weight;
      energy +=
        scale * std::inner_product(applied->begin(), applied->end(), coefficients[product.left.component].begin(), 0.0);
      if (gradient != nullptr)
      {
        forEachCoefficient(product.left.component, [&](std::size_t f, std::size_t index, double share) {
          gradient[index] += 2 * scale * share * (*applied)[f];
        });
      }
    }
    return energy;
  }

private:
  std::shared_ptr<const SeparableBasis> m_Basis;
  std::vector<std::pair<Product, std::array<SparseMatrix, 3>>> m_Products;
  Matrix3 m_ToFrameAxes;
};

class QuadraticEnergy : public Energy
{
public:
  explicit QuadraticEnergy(Density density)
    : m_Density(std::move(density))
  {}

  OfParameters Bind(const Model & transform, const Grid & domain) const override
  {
    if (auto basis = std::dynamic_pointer_cast<const SeparableBasis>(transform.GetBasis()))
    {
      return ClosedForm(std::move(basis), m_Density);
    }
    return Energy::Bind(transform, domain);
  }

  double OfField(const Field & field, const Domain & cells, double weight, Field * force) const override
  {
    const Grid & grid = field.grid;
    std::vector<double> vectors(grid.Count() * grid.dimension);
    std::vector<double> slopes(force == nullptr ? 0 : vectors.size());
    VectorImage<double>{ grid, vectors.data() }.Write(field);
    const ClosedForm form(SeparableBasis::OnNodes(grid, AxisBasis::Linear, Basis::Order::ByFunction), m_Density);
    const double energy = form(vectors.data(), weight, force == nullptr ? nullptr : slopes.data());
    if (force != nullptr)
    {
      const Matrix3 byCells = grid.toPhysical.matrix.transpose();
      cells.Dilated(0, 1).ForEachRow([&](const Row & row) {
        for (int i = 0; i < row.n; ++i)
        {
          Vector3 slope(0.0);
          std::copy_n(VectorImage<double>{ grid, slopes.data() }.At(row.x + i, row.y, row.z), grid.dimension,
                      slope.begin());
          force->Set(row.offset + i, force->Get(row.offset + i) + byCells * slope);
        }
      });
    }
    return energy;
  }

private:
  Density m_Density;
};

class MembraneEnergy : public QuadraticEnergy
{
public:
  using QuadraticEnergy::QuadraticEnergy;

  bool IsMembrane() const override { return true; }
};

/** A density that is a sum over each component c and axis d: `add(c, d, dimension, side, products)`. */
template <typename TEnergy = QuadraticEnergy, typename TAdd>
std::shared_ptr<const Energy> SumOverGradient(const TAdd & add)
{
  return std::make_shared<TEnergy>([=](unsigned int dimension, double side) {
    std::vector<Product> products;
    for (unsigned int k = 0; k < dimension * dimension; ++k)
    {
      add(k / dimension, k % dimension, dimension, side, products);
    }
    return products;
  });
}

Derivative Slope(unsigned int component, unsigned int axis) { return Derivative{ component }.By(axis); }
} // namespace

std::shared_ptr<const Energy> MakeMembraneEnergy()
{
  return SumOverGradient<MembraneEnergy>(
    [](unsigned int c, unsigned int d, unsigned int, double, std::vector<Product> & products) {
      products.push_back({ 1, Slope(c, d), Slope(c, d) });
    });
}

std::shared_ptr<const Energy> MakeBendingEnergy()
{
  return SumOverGradient(
    [](unsigned int c, unsigned int d, unsigned int dimension, double side, std::vector<Product> & products) {
      const double length = side / 10;
      for (unsigned int e = d; e < dimension; ++e)
      {
        products.push_back({ (e == d ? 1 : 2) * length * length, Slope(c, d).By(e), Slope(c, d).By(e) });
      }
    });
}

std::shared_ptr<const Energy> MakeLinearElasticEnergy(double mu, double lambda)
{
  return SumOverGradient([=](unsigned int c, unsigned int d, unsigned int, double, std::vector<Product> & products) {
    products.push_back({ c == d ? mu + lambda / 2 : mu / 2, Slope(c, d), Slope(c, d) });
    if (c != d)
    {
      products.push_back({ mu / 2, Slope(c, d), Slope(d, c) });
      products.push_back({ lambda / 2, Slope(c, c), Slope(d, d) });
    }
  });
}
} // namespace itk::brainwarp
