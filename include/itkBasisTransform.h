#ifndef itkBasisTransform_h
#define itkBasisTransform_h

#include "brainwarp/core/VectorImage.h"
#include "brainwarp/transforms/Basis.h"
#include <itkDisplacementFieldTransform.h>

namespace itk
{
/** \class BasisTransform
 * \brief Base of the transforms x + u(x) whose displacement is a weighted sum of basis functions.
 *
 * The parameters are the weights, in physical units, so they need no scales. The fixed parameters are a format
 * version and then the whole structure of the basis. ITK's own metrics use the per-point interface, whose Jacobian
 * is dense; a ForceFieldMetric renders the basis and pulls forces back to it, which costs far less.
 *
 * A subclass implements MakeBasis, and gives its first structure to SetStructure in its constructor.
 *
 * There is nothing to initialize: each setter rebuilds the basis at once. A new structure may change the number of
 * parameters, so initialize a metric that holds the transform again after it. One object serves one thread at a time,
 * though any number may map points through it while none changes it.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT BasisTransform : public Transform<TParametersValueType, VDimension, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(BasisTransform);

  using Self = BasisTransform;
  using Superclass = Transform<TParametersValueType, VDimension, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkTypeMacro(BasisTransform, Transform);

  static_assert(std::is_same_v<TParametersValueType, double>, "BrainWarp's parameters are double.");

  using ParametersType = typename Superclass::ParametersType;
  using FixedParametersType = typename Superclass::FixedParametersType;
  using InputPointType = typename Superclass::InputPointType;
  using OutputPointType = typename Superclass::OutputPointType;
  using JacobianType = typename Superclass::JacobianType;
  using JacobianPositionType = typename Superclass::JacobianPositionType;
  using DisplacementFieldTransformType = DisplacementFieldTransform<TParametersValueType, VDimension>;

  /** Copies the weights. Throws unless there are as many as the structure has. */
  void SetParameters(const ParametersType & parameters) override
  {
    if (parameters.Size() != this->m_Parameters.Size())
    {
      itkExceptionMacro("Expected " << this->m_Parameters.Size() << " parameters, but got " << parameters.Size()
                                    << '.');
    }
    if (parameters.data_block() != this->m_Parameters.data_block())
    {
      std::copy(parameters.begin(), parameters.end(), this->m_Parameters.begin());
    }
    this->Modified();
  }

  /** Takes that structure. The parameters become zero, unless it is the present one. */
  void SetFixedParameters(const FixedParametersType & fixedParameters) override
  {
    this->SetStructure(this->StructureOf(fixedParameters), /*keepMap=*/false);
  }

  /** Takes that structure, and keeps the map: exactly for the functions that stay, and by least squares for the rest.
   */
  void AdaptToFixedParameters(const FixedParametersType & fixedParameters)
  {
    this->SetStructure(this->StructureOf(fixedParameters), /*keepMap=*/true);
  }

  /** Zeroes the weights, and keeps the structure. */
  void SetIdentity()
  {
    this->m_Parameters.Fill(0);
    this->Modified();
  }

  OutputPointType TransformPoint(const InputPointType & point) const override
  {
    const brainwarp::Vector3 place = brainwarp::ToVector3(point);
    const brainwarp::Vector3 displacement = m_Basis->Displacement(this->m_Parameters.data_block(), place);
    return brainwarp::FromVector3<OutputPointType>(place + displacement);
  }

  void ComputeJacobianWithRespectToParameters(const InputPointType & point, JacobianType & jacobian) const override
  {
    jacobian.SetSize(VDimension, this->m_Parameters.Size());
    jacobian.Fill(0);
    const auto setColumn = [&](std::size_t parameter, const brainwarp::Basis::Term & term,
                               const brainwarp::Vector3 & direction) {
      for (unsigned int row = 0; row < VDimension; ++row)
      {
        jacobian[row][parameter] = term.value * direction[row];
      }
    };
    m_Basis->ForEachParameterAt(brainwarp::ToVector3(point), /*withGradients=*/false, setColumn);
  }

  using Superclass::ComputeJacobianWithRespectToPosition;
  void ComputeJacobianWithRespectToPosition(const InputPointType & point,
                                            JacobianPositionType & jacobian) const override
  {
    const brainwarp::Matrix3 gradient = m_Basis->Gradient(this->m_Parameters.data_block(), brainwarp::ToVector3(point));
    const brainwarp::Matrix3 jacobian3D = brainwarp::Identity3() + gradient;
    for (unsigned int row = 0; row < VDimension; ++row)
    {
      std::copy_n(jacobian3D[row], VDimension, jacobian[row]);
    }
  }

  /** A stock transform that samples this one at the voxels of an image. */
  typename DisplacementFieldTransformType::Pointer ToDisplacementFieldTransform(
    const ImageBase<VDimension> * image) const
  {
    const brainwarp::Grid grid = this->GridOf(image);
    const auto whole = brainwarp::Domain::Whole(grid.size);
    brainwarp::Field displacement(grid);
    m_Basis->MakeRenderer(grid)->Render(this->m_Parameters.data_block(), whole, displacement);

    const auto field = DisplacementFieldTransformType::DisplacementFieldType::New();
    field->CopyInformation(image);
    field->SetRegions(image->GetLargestPossibleRegion());
    field->Allocate();
    brainwarp::VectorsOf(*field).Write(displacement, brainwarp::Identity3(), whole);
    auto transform = DisplacementFieldTransformType::New();
    transform->SetDisplacementField(field);
    return transform;
  }

#ifndef ITK_WRAPPING_PARSER
  /** The present functions. A new structure makes a new basis, and leaves this one as it is. */
  const std::shared_ptr<const brainwarp::Basis> & GetBasis() const { return m_Basis; }
#endif

protected:
  /** The first fixed parameter. A later layout gets the next number, and this one stays readable. */
  static constexpr double FormatVersion = 1;

  BasisTransform()
    : Superclass(0)
  {}
  ~BasisTransform() override = default;

  /** From the fixed parameters after the version. Throws if they describe no basis. */
  virtual std::shared_ptr<const brainwarp::Basis> MakeBasis(const std::vector<double> & structure) const = 0;

  /** The fixed parameters after the version. */
  std::vector<double> GetStructure() const { return this->StructureOf(this->m_FixedParameters); }

  /** With `keepMap` the weights are fitted to the present map; without, they become zero. Changes nothing if the
   * structure is the present one, or if it throws. */
  void SetStructure(const std::vector<double> & structure, bool keepMap)
  {
    if (m_Basis && structure == this->GetStructure())
    {
      return;
    }
    const auto basis = this->MakeBasis(structure);
    std::vector<double> weights(basis->CountParameters());
    if (keepMap)
    {
      weights = brainwarp::Refit(*m_Basis, { this->m_Parameters.begin(), this->m_Parameters.end() }, *basis);
    }

    m_Basis = basis;
    this->m_Parameters.SetSize(weights.size());
    std::copy(weights.begin(), weights.end(), this->m_Parameters.begin());
    this->m_FixedParameters.SetSize(structure.size() + 1);
    this->m_FixedParameters[0] = FormatVersion;
    std::copy(structure.begin(), structure.end(), this->m_FixedParameters.begin() + 1);
    this->Modified();
  }

  /** Throws for an image that is null or empty. */
  brainwarp::Grid GridOf(const ImageBase<VDimension> * image) const
  {
    if (image == nullptr || image->GetLargestPossibleRegion().GetNumberOfPixels() == 0)
    {
      itkExceptionMacro("The image is missing or empty. If it comes from a reader or a filter, update that first.");
    }
    return brainwarp::GridOf(*image, image->GetLargestPossibleRegion());
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "NumberOfParameters: " << this->m_Parameters.Size() << '\n';
  }

private:
  std::vector<double> StructureOf(const FixedParametersType & fixedParameters) const
  {
    if (fixedParameters.Size() == 0 || fixedParameters[0] != FormatVersion)
    {
      itkExceptionMacro("The fixed parameters must start with the format version, "
                        << FormatVersion << ". If a newer BrainWarp wrote them, upgrade.");
    }
    return { fixedParameters.begin() + 1, fixedParameters.end() };
  }

  std::shared_ptr<const brainwarp::Basis> m_Basis;
};
} // namespace itk

#endif
